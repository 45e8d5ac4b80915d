// The OpenAPI document, made from the route table and the schemas that check requests.
import { z } from "zod";
import { failureSchema } from "./failure.js";
import { namedSchemas } from "./named-schemas.js";
import { isForViewers, type Route } from "./route.js";

const ACCESS: Readonly<Record<Route["access"], string>> = {
  open: "Needs no token.",
  any: "Needs a token of any role.",
  operator: "Needs a token from the settings, of any role.",
  admin: "Needs a token with role admin.",
  submit: "Needs a token with role submit or tenant.",
  tenant: "Needs a token with role admin, or with role tenant for that tenant's own data.",
};

const GUARDED = {
  400: "The request is wrong",
  401: "The token is missing or wrong",
  403: "The token has another role",
  429: "Too many wrong tokens have come from this address",
  503: "The queue is unavailable. Try again later",
};

const uri = (id: string): string => `#/components/schemas/${id}`;

/** Adds the route that serves the OpenAPI document of the whole table. */
export function withOpenApi(others: readonly Route[]): Route[] {
  const routes: Route[] = [
    ...others,
    {
      id: "getOpenApi",
      method: "GET",
      path: "/api/openapi.json",
      access: "any",
      summary: "This document",
      gives: "application/json",
      handle: () => describeApi(routes),
    },
  ];
  return routes;
}

function describeApi(routes: readonly Route[]): object {
  const paths: Record<string, object> = {};
  for (const route of routes) {
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: operationOf(route) };
  }
  // In input mode, objects that are not strict allow extra fields. Responses may gain fields.
  const { schemas } = z.toJSONSchema(namedSchemas, { io: "input", uri });
  const components = Object.entries(schemas).map(([id, schema]) => [
    id,
    { ...schema, $id: undefined, $schema: undefined },
  ]);
  return {
    openapi: "3.1.0",
    info: { title: "Sealpost", version: "1", description: "Answers may gain fields." },
    paths,
    components: {
      schemas: Object.fromEntries(components) as object,
      securitySchemes: { token: { type: "http", scheme: "bearer" } },
    },
  };
}

function operationOf(route: Route): object {
  const { id, summary, access, takes, gives, status = 200 } = route;
  const failures = Object.entries({ ...(access !== "open" && GUARDED), ...route.fails }).map(
    ([code, description]) => [
      code,
      {
        description,
        content: contentOf({ "application/json": route.api?.failure ?? failureSchema }),
      },
    ],
  );
  const given = typeof gives === "string" ? { [gives]: null } : { "application/json": gives };
  return {
    operationId: id,
    summary,
    description: ACCESS[access] + (isForViewers(route) ? " Role viewer may call it too." : ""),
    security: access === "open" ? [] : [{ token: [] }],
    parameters: parametersOf(route),
    requestBody: takes && { required: true, content: contentOf(takes) },
    responses: {
      [status]: { description: "Done", content: contentOf(given) },
      ...(Object.fromEntries(failures) as object),
    },
  };
}

function contentOf(types: NonNullable<Route["takes"]>): object {
  const describe = (schema: z.ZodType | null): object => {
    if (schema === null) return {};
    const id = namedSchemas.get(schema)?.id;
    if (id === undefined) throw new Error("The schema of a body has no name");
    return { schema: { $ref: uri(id) } };
  };
  return Object.fromEntries(Object.entries(types).map(([type, it]) => [type, describe(it)]));
}

function parametersOf({ path, query, headers = {} }: Route): object[] {
  const text = { type: "string" };
  const { properties = {}, required = [] } = query ? z.toJSONSchema(query, { io: "input" }) : {};
  return [
    ...[...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
      name,
      in: "path",
      required: true,
      schema: text,
    })),
    ...Object.entries(properties).map(([name, schema]) => ({
      name,
      in: "query",
      required: required.includes(name),
      description: typeof schema === "object" ? schema.description : undefined,
      schema,
    })),
    ...Object.entries(headers).map(([name, description]) => ({
      name,
      in: "header",
      description,
      schema: text,
    })),
  ];
}
