import { z } from "zod";

/** The schemas that the OpenAPI document lists by name. Generated clients use those names. */
export const namedSchemas = z.registry<{ id: string }>();

export function named<Schema extends z.ZodType>(id: string, schema: Schema): Schema {
  namedSchemas.add(schema, { id });
  return schema;
}
