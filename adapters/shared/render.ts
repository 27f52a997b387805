// Turns a piece of SQL into a statement, whose text is built only the first time.

import { SQL } from "./sql.ts";
import type { Statement } from "./statement.ts";

/** Gives the text that stands for the value with this index, counting from 0. */
export type Placeholder = (index: number) => string;

// With the comment before it and the indentation after it, which only add to a request's size.
const LINE_BREAK = /\s*(--.*)?\n\s*/g;

export function render(query: SQL, placeholder: Placeholder): Statement {
  const params: unknown[] = [];
  const textOf = (piece: unknown): string => {
    if (piece === undefined) return "";
    if (!(piece instanceof SQL)) return placeholder(params.push(piece) - 1);
    if (typeof piece.text === "string") return piece.text;
    const parts = piece.text.map(
      (part, index) => part.replace(LINE_BREAK, " ") + textOf(piece.values[index]),
    );
    return parts.join("");
  };
  return { sql: textOf(query).trim(), params };
}

// Statements with the same templates, nested in the same way, have the same text. A template's
// literal parts are one object for good, so a shape is a path through a tree of those objects.
interface Shape<Built> {
  next: Map<unknown, Shape<Built>>;
  built?: Built;
}

const BOUND_VALUE: unique symbol = Symbol();
const MOST_NODES = 20_000;

/** Keeps what `build` makes of each statement's text. */
export class StatementCache<Built> {
  readonly #build: (query: SQL) => Built;
  #root: Shape<Built> = { next: new Map() };
  #nodes = 0;

  constructor(build: (query: SQL) => Built) {
    this.#build = build;
  }

  /** Also adds the query's values to `params`. */
  get(query: SQL, params: unknown[]): Built {
    if (this.#nodes > MOST_NODES) [this.#root, this.#nodes] = [{ next: new Map() }, 0];
    const shape = this.#follow(this.#root, query, params);
    shape.built ??= this.#build(query);
    return shape.built;
  }

  #follow(from: Shape<Built>, piece: unknown, params: unknown[]): Shape<Built> {
    if (piece === undefined) return this.#step(from, undefined);
    if (!(piece instanceof SQL)) {
      params.push(piece);
      return this.#step(from, BOUND_VALUE);
    }
    let shape = this.#step(from, piece.text);
    for (const value of piece.values) shape = this.#follow(shape, value, params);
    return shape;
  }

  #step(from: Shape<Built>, key: unknown): Shape<Built> {
    let next = from.next.get(key);
    if (!next) {
      next = { next: new Map() };
      from.next.set(key, next);
      this.#nodes++;
    }
    return next;
  }
}
