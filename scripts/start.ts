// Runs the reference Worker under `wrangler dev` and puts a few jobs through it.
// In a terminal, or with --stay, it then keeps serving. Otherwise, or with --once, it exits.
import { randomBytes } from "node:crypto";
import process from "node:process";
import { startWranglerDev } from "./dev-server.ts";

interface JobJson {
  name: string;
  state: string;
  attempt: number;
  result: unknown;
  errors: { attempt: number; message: string }[];
  enqueuedAt: string;
  finishedAt: string | null;
}

const SAMPLES = [
  { name: "digest", input: { text: "millrace" } },
  { name: "count-words", input: { text: "The mill cannot grind with the water that is past" } },
  { name: "flaky", input: { failures: 1 } },
  { name: "digest", input: { text: "two seconds later" }, delay: "2s" },
];

const token = randomBytes(24).toString("hex");
const flags = process.argv.slice(2);
const stays = flags.includes("--stay") || (process.stdin.isTTY && !flags.includes("--once"));

console.log("Starting the reference Worker under wrangler dev…");
const server = await startWranglerDev(token);

async function call<Reply>(path: string, body?: unknown): Promise<Reply> {
  const response = await fetch(server.url + path, {
    method: body ? "POST" : "GET",
    headers: { Authorization: `Bearer ${token}` },
    body: JSON.stringify(body),
  });
  if (!response.ok)
    throw new Error(`${path} answered ${response.status}: ${await response.text()}`);
  return (await response.json()) as Reply;
}

async function runToEnd(sample: (typeof SAMPLES)[number]): Promise<JobJson> {
  const { id } = await call<{ id: string }>("/jobs", sample);
  await call(`/jobs/${id}/result?wait=1m`);
  return call<JobJson>(`/jobs/${id}`);
}

function print(job: JobJson, delay: string | undefined): void {
  const took = Date.parse(job.finishedAt ?? "") - Date.parse(job.enqueuedAt);
  const label = delay ? `${job.name} (delayed ${delay})` : job.name;
  console.log(`\n${label}: ${job.state} on attempt ${job.attempt}, ${took} ms after enqueue`);
  for (const { attempt, message } of job.errors)
    console.log(`  attempt ${attempt} failed: ${message}`);
  console.log(`  ${JSON.stringify(job.result)}`);
}

try {
  console.log(`Ready at ${server.url}. Enqueueing ${SAMPLES.length} jobs.`);
  console.log(`Dashboard: ${server.url}/dashboard`);
  const jobs = await Promise.all(SAMPLES.map(runToEnd));
  for (const [index, job] of jobs.entries()) print(job, SAMPLES[index]?.delay);
  if (jobs.some((job) => job.state !== "succeeded")) process.exitCode = 1;
  if (stays) {
    console.log(`\nStill serving; Ctrl-C stops it. Sign in to the dashboard with ${token}\nEnqueue a job of your own:

  curl ${server.url}/jobs -H 'Authorization: Bearer ${token}' \\
    -d '{"name":"digest","input":{"text":"hello"}}'

and wait for it at ${server.url}/jobs/<id>/result, with the same header.
Every route is described at ${server.url}/docs. To run the queue "python" in Python:

  MILLRACE_URL=${server.url} MILLRACE_TOKEN=${token} python3 examples/python-worker/worker.py`);
    server.showLogs();
    // wrangler dev does not fire cron triggers by itself.
    const tick = (): unknown =>
      fetch(`${server.url}/cdn-cgi/handler/scheduled`).catch(console.error);
    setInterval(tick, 60_000).unref();
    await server.ended;
  }
} finally {
  await server.stop();
}
