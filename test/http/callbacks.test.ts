import { createApi } from "millrace/http";
import { expect, test } from "vitest";
import { config } from "../fixtures/service.ts";
import { eventually } from "../support/child.ts";
import { onEachHost, problem } from "../support/service.ts";
import { world } from "../support/world.ts";

onEachHost((service) => {
  test("a callback URL needs no token, and wakes its workflow", async () => {
    const id = await service.enqueue({ name: "calling-back" });
    const path = await eventually(async () => {
      const { state, progress } = (await service.call(`GET /jobs/${id}`)).body;
      expect(state).toBe("waiting");
      return progress.replace(service.receiver, "");
    });
    const call = (method, body) => service.call(`${method} ${path}`, { token: null, body });
    expect((await call("GET")).body).toContain("<button");
    expect((await call("HEAD")).status).toBe(200);
    expect(await call("POST", "x".repeat(2_000_000))).toMatchObject(
      problem(413, "value_too_large"),
    );
    expect((await call("POST", "é")).body).toEqual({ repeated: false });
    expect(await call("POST", "other")).toMatchObject(problem(409, "callback_used"));
    expect((await service.result(id)).result).toBe("é");
  });
});

test("middleware may read the body first, as it would to check a signature", async () => {
  const mill = world().mill({ ...config, env: { RECEIVER: "http://api" } });
  const { id } = await mill.enqueue("calling-back");
  await mill.runUntilIdle();
  const checking = async (c, next) =>
    (await c.req.text()) === "signed" ? next() : c.body(null, 401);
  const app = createApi({ mill, middleware: [checking] });
  const url = (await mill.get(id)).progress;
  for (const [body, status] of [
    ["forged", 401],
    ["signed", 200],
  ])
    expect((await app.request(url, { method: "POST", body })).status).toBe(status);
  await mill.runUntilIdle();
  expect(await mill.result(id)).toBe("signed");
});
