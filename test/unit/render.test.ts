import * as fc from "fast-check";
import { expect, test } from "vitest";
import { render, StatementCache } from "../../adapters/shared/render.ts";
import { and, sql } from "../../adapters/shared/sql.ts";

const numbered = (index) => `$${index + 1}`;

test("values are bound, however much they look like SQL", () => {
  const [text, lookalike] = ["'; --\n x", { text: "1", values: [] }];
  const query = sql`
    SELECT ${text}, ' a  b ' -- why
    WHERE ${and(sql`a = ${null}`, undefined, sql`b IN ${sql.list([sql`1`, sql`${lookalike}`])}`)}${undefined}`;
  expect(render(query, numbered)).toEqual({
    sql: "SELECT $1, ' a  b ' WHERE (a = $2 AND b IN (1, $3))",
    params: [text, null, lookalike],
  });
});

test("the cache gives what rendering would, and builds each shape once", () => {
  const { piece } = fc.letrec((tie) => ({
    piece: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(undefined, null, 1, "a", sql.raw("a"), sql.raw("b"), sql``),
      tie("piece").map((one) => sql`f(${one})`),
      fc.tuple(tie("piece"), tie("piece")).map(([one, other]) => sql`${one} + ${other}`),
    ),
  }));
  let built = 0;
  const cache = new StatementCache((query) => {
    built++;
    return render(query, numbered).sql;
  });
  const check = (given) => {
    const params = [];
    const text = cache.get(sql`SELECT ${given}`, params);
    expect({ sql: text, params }).toEqual(render(sql`SELECT ${given}`, numbered));
  };
  const options = { seed: 1, numRuns: 500 };
  fc.assert(fc.property(piece, check), options);
  const first = built;
  fc.assert(fc.property(piece, check), options);
  expect([first > 50, built]).toEqual([true, first]);
});
