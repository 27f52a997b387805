// The SQS endpoint under a path, beside the other apps, and behind a proxy.
import { once } from "node:events";
import { createServer, request } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import { createConnectApi } from "millrace/connect";
import { createDashboard } from "millrace/dashboard";
import { createApi } from "millrace/http";
import { createSqsApi } from "millrace/sqs";
import { expect, onTestFinished, test } from "vitest";
import { checkConnect, checkSqs } from "../support/mounted.ts";
import { answerOf, sdkClient, signed } from "../support/signing.ts";
import { failure, world } from "../support/world.ts";

const service = (more) => ({
  mill: world().mill({ remoteQueues: "others" }),
  auth: { token: "owner" },
  ...more,
});

async function start(listener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

const listen = (app) => start(getRequestListener(app.fetch, { overrideGlobalObjects: false }));

test.each([
  ["/", ""],
  ["/a/b/", "/a/b"],
  ["/:tenant/sqs", "/a%2Fb/sqs"],
  ["/kö r", "/k%C3%B6%20r"],
])("with the basePath %s it works at %s", async (basePath, path) => {
  await checkSqs((await listen(createSqsApi(service({ basePath })))) + path);
});

test("it works under route() and mount(), and each of two gets only its own requests", async () => {
  const app = new Hono()
    .route("/", createSqsApi(service({ auth: { token: "another" } })))
    .route("/teams/:id", createSqsApi(service()))
    .mount("/mounted", createSqsApi(service()).fetch);
  const origin = await listen(app);
  await checkSqs(`${origin}/teams/7`);
  await checkSqs(`${origin}/mounted`);
  expect((await failure(sdkClient(origin).listQueues())).name).toBe("SignatureDoesNotMatch");
});

test.each([
  [createSqsApi, createApi, createConnectApi, createDashboard],
  [createApi, createConnectApi, createDashboard, createSqsApi],
  [createDashboard, createSqsApi, createConnectApi, createApi],
])("it shares an origin with the other apps, in order %#", async (first, ...others) => {
  const options = service();
  const app = first({ ...options, basePath: "/q" });
  for (const create of others) {
    const path = create === createDashboard ? "/ops" : "/";
    app.route(first === createDashboard && create === createApi ? "/rest" : path, create(options));
  }
  const url = `${await listen(app.post("/", (c) => c.text("mine")))}/q`;
  await checkSqs(url);
  await checkConnect(url);
  const [rest, pages] = first === createDashboard ? [`${url}/rest`, url] : [url, `${url}/ops`];
  const post = (to) =>
    fetch(to, { method: "POST", headers: { Authorization: "Bearer owner" }, body: '{"name":"a"}' });
  expect([(await post(`${rest}/jobs`)).status, await (await post(url)).text()]).toEqual([
    201,
    "mine",
  ]);
  expect((await fetch(`${pages}/sign-in`)).status).toBe(200);
  const missing = await post(`${url}/nowhere`);
  expect([missing.status, missing.headers.has("x-amzn-query-error")]).toEqual([404, false]);
  expect(await missing.text()).toContain("There is no route");
});

test("a client at the wrong path is told so", async () => {
  const origin = await listen(createSqsApi(service({ basePath: "/sqs" })));
  for (const endpoint of [origin, `${origin}/sqs/more`]) {
    expect(await failure(sdkClient(endpoint).listQueues())).toMatchObject({
      name: "InvalidAddress",
      message: expect.stringContaining("There is no route"),
    });
  }
});

test("behind a proxy that changes the host and the path, it needs publicUrl", async () => {
  const options = service();
  const inner = await listen(createSqsApi(() => options));
  const proxy = await start((incoming, outgoing) => {
    const { method, url } = incoming;
    const headers = { ...incoming.headers, host: new URL(inner).host };
    const passed = request(inner + url.replace(/^\/outside/, ""), { method, headers }, (answer) =>
      answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers)),
    );
    incoming.pipe(passed);
  });
  const publicUrl = `${proxy}/outside`;
  expect((await failure(sdkClient(publicUrl).listQueues())).message).toContain("set publicUrl");
  Object.assign(options, { publicUrl });
  await checkSqs(publicUrl);
  await checkSqs(inner);
});

test("behind a proxy that only ends TLS, queue URLs are https", async () => {
  const origin = await listen(createSqsApi(service()));
  const { headers, ...rest } = await signed(origin, "CreateQueue", { QueueName: "a" });
  const request = { ...rest, headers: { ...headers, "X-Forwarded-Proto": "https" } };
  expect((await answerOf(fetch(origin, request))).body).toEqual({
    QueueUrl: `${origin.replace("http", "https")}/000000000000/a`,
  });
});
