import { folded, type Dialect } from "./dialect.js";

export const sending = ({ text, integer, clustered }: Dialect): string => `
  -- submission_id is the id of the first copy, and is null in that copy itself. tags is a JSON object.
  -- signing_terms is set only while scheduled mail is unsigned.
  ALTER TABLE messages ADD COLUMN submission_id ${text};
  ALTER TABLE messages ADD COLUMN tags ${text};
  ALTER TABLE messages ADD COLUMN send_at ${integer};
  ALTER TABLE messages ADD COLUMN signing_terms ${text};
  CREATE INDEX messages_by_submission ON messages (submission_id) WHERE submission_id IS NOT NULL;

  -- For searching. tag is name=value.
  CREATE TABLE tags (
    queue_id ${text} NOT NULL,
    tag ${text} NOT NULL,
    PRIMARY KEY (queue_id, tag)
  ) ${clustered};
  CREATE INDEX tags_by_tag ON tags (${folded("tag")}, queue_id);
`;
