/** The kinds of repair, by the names that the log and `sealpost sign` give them. */
export type Repair =
  | "line-ends"
  | "leading-junk"
  | "missing-separator"
  | "private-field"
  | "field-syntax"
  | "address-syntax"
  | "8bit-field"
  | "long-field"
  | "unusable-field"
  | "repeated-field"
  | "final-dot"
  | "8bit-text"
  | "long-line"
  | "binary"
  | "encoding-label";

/** Collects the repairs that are made to one message. */
export type Repairs = Set<Repair>;
