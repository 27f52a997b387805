import { once } from "node:events";
import { createServer } from "node:http";
import { getRequestListener, serve, upgradeWebSocket } from "@hono/node-server";
import { Hono } from "hono";
import { RegExpRouter } from "hono/router/reg-exp-router";
import { createConnectApi } from "millrace/connect";
import { createDashboard } from "millrace/dashboard";
import { createApi } from "millrace/http";
import { describe, expect, onTestFinished, test } from "vitest";
import { WebSocketServer } from "ws";
import { checkApi, checkConnect, checkDashboard } from "../support/mounted.ts";
import { startWorkerd } from "../support/workerd.ts";
import { world } from "../support/world.ts";

const service = (more) => ({
  mill: world().mill({ remoteQueues: "others" }),
  auth: { token: "owner" },
  ...more,
});

async function originOf(server) {
  await once(server, "listening");
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

function listen({ fetch }) {
  const websocket = { server: new WebSocketServer({ noServer: true }) };
  const options = { port: 0, hostname: "127.0.0.1", overrideGlobalObjects: false };
  return originOf(serve({ fetch, websocket, ...options }));
}

async function answerTo(app, path, init) {
  const response = await app.request(path, init);
  return [response.status, await response.text()];
}

describe.each([
  ["the dashboard", createDashboard, checkDashboard, "/sign-in"],
  ["the API", createApi, checkApi, "/health"],
  ["Connect", createConnectApi, checkConnect, "/millrace.v1.QueueService/Claim"],
])("%s", (_, create, check, route) => {
  const options = (more) => service({ ...(create === createApi && { upgradeWebSocket }), ...more });

  test.each([
    ["/ops", "/ops"],
    ["/a/b/", "/a/b"],
    ["/jobs", "/jobs"],
    ["/:tenant/jobs", "/a%2Fb/jobs"],
    ["/kö r", "/k%C3%B6%20r"],
  ])("with the basePath %s works at %s", async (basePath, path) => {
    await check((await listen(create(options({ basePath })))) + path);
  });

  test("takes its basePath from a function of env", async () => {
    const given = options();
    const app = create((env) => ({ ...given, basePath: env.BASE }));
    const fetch = (request, env) => app.fetch(request, Object.assign(env, { BASE: "/ops" }));
    await check(`${await listen({ fetch })}/ops`);
  });

  test.each([undefined, "/ops"])("works under mount() with the basePath %s", async (basePath) => {
    const app = new Hono().mount("/ops", create(options({ basePath })).fetch);
    await check(`${await listen(app)}/ops`);
  });

  test("works under route() with a basePath that agrees", async () => {
    await check(
      `${await listen(new Hono().route("/ops", create(options({ basePath: "/ops" }))))}/ops`,
    );
  });

  test("answers 404 outside its basePath, and says why", async () => {
    const app = create(options({ basePath: "/ops" }));
    const misplaced = new Hono().route("/", app);
    for (const path of ["/", route, `/opsx${route}`, `/x/ops${route}`, `//ops${route}`]) {
      expect(await answerTo(app, `http://app.test${path}`), path).toEqual([
        404,
        expect.stringContaining("outside the basePath"),
      ]);
    }
    expect(await answerTo(misplaced, create === createApi ? "/docs" : route)).toEqual([
      404,
      expect.stringContaining("outside the basePath"),
    ]);
  });

  test("under a path that it was not told of, asks for a basePath", async () => {
    expect(await answerTo(create(options()), `/ops${route}`)).toEqual([
      404,
      expect.stringContaining(`give ${create.name}() a basePath`),
    ]);
  });

  test.each([
    "",
    "ops",
    "//ops",
    "/ops/*",
    "/a/../b",
    "/ops?a",
    "/:",
    "https://a.test/ops",
    1,
    null,
  ])("refuses the basePath %j", (basePath) => {
    expect(() => create(options({ basePath }))).toThrow("basePath must be a path");
  });
});

test("in workerd, one basePath covers all three", { tags: "slow" }, async () => {
  const { origin, close } = await startWorkerd("base-path-worker");
  onTestFinished(close);
  await checkApi(`${origin}/acme/queue`);
  await checkConnect(`${origin}/acme/queue`);
  await checkDashboard(`${origin}/acme/queue/dashboard`);
  expect((await fetch(`${origin}/dashboard`)).status).toBe(404);
});

test("a wrong route under a basePath names the reference there", async () => {
  const response = await createApi(service({ basePath: "/:tenant" })).request("/acme/nowhere");
  expect((await response.json()).detail).toBe('There is no route "/acme/nowhere". See /acme/docs.');
});

test("a function of env is called once for each request", async () => {
  const given = service({ basePath: "/q" });
  let calls = 0;
  const app = createApi(() => {
    calls++;
    return given;
  });
  expect([(await app.request("/q/docs")).status, calls]).toEqual([200, 1]);
});

test("the dashboard works where Express has cut its path", async () => {
  const { fetch } = createDashboard(service());
  const listener = getRequestListener(fetch, { overrideGlobalObjects: false });
  const server = createServer((request, response) => {
    const url = request.url.replace(/^\/ops\/?/, "/");
    listener(Object.assign(request, { originalUrl: request.url, url }), response);
  });
  await checkDashboard(`${await originOf(server.listen(0, "127.0.0.1"))}/ops`);
});

test("the dashboard works in an app whose only router is RegExpRouter", async () => {
  const app = new Hono({ router: new RegExpRouter() }).route("/ops", createDashboard(service()));
  await checkDashboard(`${await listen(app)}/ops`);
});

test("a browser whose path was cut without trace is told so, and not sent away", async () => {
  const app = new Hono().mount("/ops", createDashboard(service()).fetch);
  expect(await answerTo(app, "/ops", { headers: { Accept: "text/html" } })).toEqual([
    200,
    expect.stringContaining("<code>basePath</code>"),
  ]);
});

test("an app keeps its own routes where the API has gained one, and the rest are served", async () => {
  const app = new Hono()
    .route("/", createApi(service()))
    .use("/definitions", (_, next) => next())
    .post("/channels/:name", (c) => c.text("own post"))
    .get("/jobs/:id/output", (c) => c.text("own output"))
    .get("/fallback", (c) => c.text("own fallback"))
    .post("/jobs/:id/steps/save", (c) => c.text("own save"))
    .get("*", (c) => c.text("own page"));
  const answer = async (path, init) => (await app.request(path, init)).text();
  expect(await answer("/jobs/7/steps/save", { method: "POST" })).toBe("own save");
  expect((await app.request("/jobs/7/steps/load", { method: "POST" })).status).toBe(401);
  expect(await answer("/channels/general", { method: "POST" })).toBe("own post");
  expect(await answer("/jobs/7/output")).toBe("own output");
  expect(await answer("/fallback")).toBe("own fallback");
  expect(await answer("/channels/general")).toBe("own page");
  for (const path of ["/definitions", "/channels/general/events", "/jobs/7/logs"])
    expect((await app.request(path)).status).toBe(401);
});
