// Pieces of SQL with their values. Drizzle has the same, but takes half a second to load, and builds
// a statement's text anew each time.

export class SQL {
  /** Text with no values, or the literal parts of a template. */
  readonly text: string | readonly string[];
  readonly values: readonly unknown[];

  constructor(text: string | readonly string[], values: readonly unknown[] = []) {
    this.text = text;
    this.values = values;
  }
}

/** Nests a piece of SQL, leaves out `undefined`, and binds any other value. */
export function sql(text: TemplateStringsArray, ...values: unknown[]): SQL {
  return new SQL(text, values);
}

/** Only for text of our own: it is not escaped. */
sql.raw = (text: string): SQL => new SQL(text);

sql.join = (parts: readonly SQL[], separator?: SQL): SQL =>
  parts.reduce((all, part, index) => (index ? sql`${all}${separator}${part}` : part), sql``);

/** The right side of an `IN`. */
sql.list = (parts: readonly SQL[]): SQL => sql`(${sql.join(parts, sql`, `)})`;

/** Leaves out the conditions that are `undefined`, and is `undefined` if all are. */
export function and(...conditions: (SQL | undefined)[]): SQL | undefined {
  const given = conditions.filter((condition) => condition !== undefined);
  return given.length > 1 ? sql`(${sql.join(given, sql` AND `)})` : given[0];
}
