// What must hold of the dashboard, the API, Connect and SQS at any address. The token is "owner".
import { once } from "node:events";
import { createClient as createConnectClient } from "@connectrpc/connect";
import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-node";
import { createClient } from "millrace/client";
import { QueueService } from "millrace/connect";
import { expect } from "vitest";
import { WebSocket } from "ws";
import { answerOf, sdkClient, signed } from "./signing.ts";

const headers = { Authorization: "Bearer owner" };

export async function checkDashboard(url) {
  const { origin, pathname: base } = new URL(url);
  const get = (path, Cookie = "") =>
    fetch(origin + path, { headers: { Cookie }, redirect: "manual" });
  const post = (path, form, Cookie = "") =>
    fetch(url + path, {
      method: "POST",
      headers: { Origin: origin, Cookie },
      body: new URLSearchParams(form),
      redirect: "manual",
    });
  const target = (response) => response.headers.get("Location");

  expect(target(await get(base))).toBe(`${base}/sign-in`);
  expect(target(await get(`${base}/jobs?state=dead`))).toBe(
    `${base}/sign-in?next=%2Fjobs%3Fstate%3Ddead`,
  );
  const signedIn = await post("/sign-in", { token: "owner" });
  const [cookie, ...attributes] = signedIn.headers.getSetCookie()[0].split("; ");
  expect([target(signedIn), attributes]).toEqual([base, expect.arrayContaining([`Path=${base}`])]);
  const paused = await post("/actions/pauseQueue", { queue: "idle", back: "/queues/idle" }, cookie);
  expect(target(paused)).toBe(`${base}/queues/idle`);

  const links = new Set();
  for (const path of ["", "/", "/queues/idle"]) {
    const page = await get(base + path, cookie);
    expect(page.status, path).toBe(200);
    expect(page.headers.get("Content-Security-Policy")).toContain("default-src 'none'");
    for (const [, link] of (await page.text()).matchAll(/(?:href|src)="(\/[^"]*)"/g)) {
      links.add(link.replaceAll("&amp;", "&"));
    }
  }
  expect([...links].join()).toContain(`${base}/assets/dashboard.css`);
  for (const link of links) {
    expect([link.slice(0, base.length), (await get(link, cookie)).status], link).toEqual([
      base,
      200,
    ]);
  }

  const missing = await get(`${base}/jobs/absent`, cookie);
  expect([missing.status, await missing.text()]).toEqual([
    404,
    expect.stringContaining(`href="${base}"`),
  ]);
  for (const path of ["/nowhere", "/nowhere/", "/nowhere/jobs"]) {
    expect((await get(base + path, cookie)).status, path).toBe(404);
  }
  const signedOut = await post("/sign-out", {}, cookie);
  expect(signedOut.headers.get("Set-Cookie").split("; ")).toContain(`Path=${base}`);
}

export async function checkApi(url) {
  const { servers } = await (await fetch(`${url}/openapi.json`)).json();
  expect(servers).toEqual([{ url: new URL(url).pathname }]);
  const refused = await fetch(`${url}/queues`);
  expect([refused.status, (await refused.json()).code]).toEqual([401, "unauthenticated"]);

  const client = createClient({ url, token: "owner", retries: 0 });
  const { id } = await client.enqueue("resize", 1, { queue: "images" });
  const socket = new WebSocket(`${url}/jobs/${id}/socket`, { headers, closeTimeout: 100 });
  expect(JSON.parse((await once(socket, "message"))[0])).toMatchObject({ id, state: "ready" });
  socket.terminate();
  await client.cancel(id);
  const events = await fetch(`${url}/jobs/${id}/events`, { headers });
  expect(await events.text()).toContain('"state":"cancelled"');
}

export async function checkConnect(baseUrl) {
  for (const createTransport of [createConnectTransport, createGrpcWebTransport]) {
    const transport = createTransport({ baseUrl, httpVersion: "1.1" });
    const { jobs } = await createConnectClient(QueueService, transport).enqueue(
      { jobs: [{ name: "resize", queue: "images" }] },
      { headers },
    );
    expect(jobs).toMatchObject([{ created: true }]);
  }
}

/** It answers with and without a last slash and at a queue's URL, and its URLs lead back to it. */
export async function checkSqs(endpoint) {
  const QueueUrl = `${endpoint}/000000000000/orders`;
  expect(await sdkClient(endpoint).createQueue({ QueueName: "orders" })).toMatchObject({
    QueueUrl,
  });
  for (const address of [endpoint, `${endpoint}/`, QueueUrl]) {
    const request = await signed(address, "GetQueueUrl", { QueueName: "orders" });
    expect((await answerOf(fetch(address, request))).body, address).toEqual({ QueueUrl });
  }
}
