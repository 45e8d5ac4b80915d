import { folded, type Dialect } from "./dialect.js";

export const checksumsAndRewrites = ({ integer }: Dialect): string => `
  -- The CRC-32 of the header and of the whole body. Mail from earlier versions has neither.
  ALTER TABLE contents ADD COLUMN header_crc ${integer};
  ALTER TABLE contents ADD COLUMN body_crc ${integer};

  -- Where a stream rewrote a recipient, an event's detail holds the address as it was submitted.
  CREATE INDEX events_by_submitted_address ON events (${folded("detail")}, queue_id)
    WHERE kind = 'rewritten';
`;
