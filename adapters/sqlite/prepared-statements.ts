const MOST_PREPARED = 300;

/** A connection's prepared statements, by their text. */
export class PreparedStatements<Prepared> {
  /** The least recently used comes first. */
  readonly #kept = new Map<string, Prepared>();
  readonly #prepare: (sql: string) => Prepared;
  readonly #free: ((prepared: Prepared) => void) | undefined;

  constructor(prepare: (sql: string) => Prepared, free?: (prepared: Prepared) => void) {
    this.#prepare = prepare;
    this.#free = free;
  }

  get(sql: string): Prepared {
    const prepared = this.#kept.get(sql) ?? this.#prepare(sql);
    this.#kept.delete(sql);
    this.#kept.set(sql, prepared);
    if (this.#kept.size > MOST_PREPARED) this.keepOnly(MOST_PREPARED);
    return prepared;
  }

  /** Frees all but the statements last used. */
  keepOnly(count: number): void {
    for (const [sql, prepared] of this.#kept) {
      if (this.#kept.size <= count) return;
      this.#free?.(prepared);
      this.#kept.delete(sql);
    }
  }
}
