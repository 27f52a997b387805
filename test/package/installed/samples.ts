import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { root } from "../../support/child.ts";
import { run, usersNode } from "../support.ts";

const ENV = { MILLRACE_TOKEN: "secret", PORT: "0" };

/** Starts a sample that prints its address once it is listening. */
async function serve(folder, file) {
  const server = spawn(usersNode, [file], {
    cwd: folder,
    env: ENV,
    stdio: ["ignore", "pipe", "inherit"],
  });
  onTestFinished(() => server.kill("SIGKILL"));
  return { server, url: String((await once(server.stdout, "data"))[0]).trim() };
}

export function testSamples(folder) {
  test.each([
    ["reminders.test", /pass 1\b/],
    ["search-index", "100\n100\n50"],
    ["signup", /Welcome, ada@example.com/],
    ["print-migration", /CREATE TABLE/],
    ["activity", "3\n15"],
    ["limits", "acme 1\nglobex 1\nacme 2\nacme 3\nacme 4"],
    ["duplicates", "false\nfirst\nhello"],
    ["control", "urgent\nroutine\nexpired"],
    ["callbacks", "200\n409\nRefund approved"],
    ["dead-letters", "charge order-7 Gateway closed\n1"],
    ["schedules", /^\[ 2030-01-01T08:00:00.000Z \]\ntick \S+\.000Z/],
    ["topics", /^(Hello 7\nuser.created|user.created\nHello 7)$/],
    ["archive", "42"],
    ["answer", "You asked: why?"],
    ["audit", "enqueued\nstarted\nsucceeded"],
    ["workflows", "Welcome, ada\nwaiting\nThanks for choosing pro"],
    ["flows", "5\n[ 2, 4, 6 ]"],
  ])("%s.mjs prints what its comments say", async (name, expected) => {
    const printed = (await run(folder, usersNode, `${name}.mjs`)).trim();
    expect(printed).toEqual(
      typeof expected === "string" ? expected : expect.stringMatching(expected),
    );
  });

  test.each([
    [
      "order-receipt",
      'Charged 4500|Emailed "Receipt A: seat 12, $45.00"|Order A: succeeded|Charged 4500|Refunded payment-2|Order B: dead|Sales: 1',
    ],
    [
      "approval",
      "Approve the train?|Approve the yacht?|Paid for the train|The train was approved|Nobody answered about the yacht",
    ],
    [
      "order-by-number",
      "Reserved stock for 1001|Reserved stock for 1002|No order took event-1|Booked 4200 cents for 1001|Refunded 1001|Released the stock of 1001|Order 1001: cancelled|Order 1002: waiting",
    ],
    ["map-reduce", "the: 5|turns: 3"],
  ])("the %s example runs", async (name, expected) => {
    cpSync(join(root, `examples/workflows/${name}.ts`), join(folder, `${name}.ts`));
    const printed = await run(folder, process.execPath, `${name}.ts`);
    expect(printed.trim().split("\n").join("|")).toBe(expected);
  });

  test("the SQLite driver sample passes the conformance suite", async () => {
    const printed = await run(folder, process.execPath, "sqlite-driver.test.mjs");
    expect(printed).toMatch(/pass \d{3}\n.*fail 0\n/);
  }, 300_000);

  test("the client sample gets its result from the service sample", async () => {
    const { server, url } = await serve(folder, "service.mjs");
    const options = { cwd: folder, env: { ...ENV, MILLRACE_URL: url } };
    expect((await promisify(execFile)(usersNode, ["client.mjs"], options)).stdout).toBe("HELLO\n");
    server.kill();
    expect((await once(server, "exit"))[0]).toBe(0);
  });

  test("the dashboard sample signs its owner in, on loopback", async () => {
    const { url } = await serve(folder, "dashboard.mjs");
    const { hostname, origin } = new URL(url);
    expect(hostname).toBe("127.0.0.1");
    expect((await fetch(url)).url).toContain("/ops/sign-in");

    const signedIn = await fetch(`${url}/sign-in`, {
      method: "POST",
      headers: { Origin: origin },
      body: new URLSearchParams({ token: ENV.MILLRACE_TOKEN }),
      redirect: "manual",
    });
    const headers = { Cookie: signedIn.headers.getSetCookie()[0].split(";")[0] };
    const page = await fetch(url, { headers, redirect: "manual" });
    expect(page.status).toBe(200);
    expect(await page.text()).toContain("Queues");
  });
}
