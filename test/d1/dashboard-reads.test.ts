import { test } from "vitest";
import { newBinding, newDatabase } from "../stores/d1.ts";
import { checkPages } from "../support/dashboard-reads.ts";

test("no page of the dashboard reads more rows than it says", { tags: "slow" }, () => {
  const real = newBinding();
  let rows = 0;
  const metered = {
    prepare: (sql) => real.prepare(sql),
    async batch(statements) {
      const results = await real.batch(statements);
      for (const { meta } of results) rows += meta.rows_read;
      return results;
    },
  };
  return checkPages(newDatabase(metered), () => {
    const taken = rows;
    rows = 0;
    return taken;
  });
});
