// Most clients take an array of values only for plain `?` placeholders, and ours are numbered.

import { codeIn } from "../shared/sql-text.ts";

export interface PlainSql {
  sql: string;
  /** Puts the statement's values in the order of its placeholders. */
  arrange(params: readonly unknown[]): readonly unknown[];
}

export function withPlainPlaceholders(sql: string): PlainSql {
  const order: number[] = [];
  let [text, from, count] = ["", 0, 0];
  for (const { 0: found, index } of codeIn(sql).matchAll(/\?\d*/g)) {
    const number = Number(found.slice(1)) || count + 1;
    count = Math.max(count, number);
    order.push(number - 1);
    text += `${sql.slice(from, index)}?`;
    from = index + found.length;
  }
  const arrange = (params: readonly unknown[]): readonly unknown[] => {
    if (params.length === count) return order.map((index) => params[index]);
    throw new RangeError(`a statement takes ${count} values for its ?, and has ${params.length}`);
  };
  return { sql: text + sql.slice(from), arrange };
}
