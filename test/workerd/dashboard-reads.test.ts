import { runInDurableObject } from "cloudflare:test";
import { onTestFinished, test } from "vitest";
import { newDatabase, newNamespace } from "../stores/durable-object.ts";
import { checkPages } from "../support/dashboard-reads.ts";

test("no page of the dashboard reads more rows than it says", { tags: "slow" }, async () => {
  const namespace = newNamespace();
  // On the prototype, so that it counts for every queue's object and for the directory.
  const prototype = await runInDurableObject(namespace.get(namespace.idFromName("any")), (_, ctx) =>
    Object.getPrototypeOf(ctx.storage.sql),
  );
  const { exec } = prototype;
  let rows = 0;
  prototype.exec = function (...args) {
    const cursor = exec.apply(this, args);
    queueMicrotask(() => {
      rows += cursor.rowsRead;
    });
    return cursor;
  };
  onTestFinished(() => {
    prototype.exec = exec;
  });
  await checkPages(newDatabase(), () => {
    const taken = rows;
    rows = 0;
    return taken;
  });
});
