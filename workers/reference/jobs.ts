import { defineJob, webhookJob } from "millrace";
import * as z from "zod";
import { type Env, listIn } from "./env.ts";

const digest = defineJob({
  name: "digest",
  input: z.object({ text: z.string() }),
  async run({ text }) {
    const hash = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text));
    const bytes = Array.from(new Uint8Array(hash), (byte) => byte.toString(16).padStart(2, "0"));
    return { sha256: bytes.join("") };
  },
});

const countWords = defineJob({
  name: "count-words",
  queue: "reports",
  input: z.object({ text: z.string() }),
  run({ text }) {
    const words = text.toLowerCase().match(/\p{L}+/gu) ?? [];
    return { words: words.length, distinct: new Set(words).size };
  },
});

/** Shows retries at work: it fails as many times as it is told to. */
const flaky = defineJob({
  name: "flaky",
  input: z.object({ failures: z.int().nonnegative() }),
  retry: { attempts: 3, base: "500ms" },
  run({ failures }, { attempt }) {
    if (attempt <= failures) throw new Error(`Failing attempt ${attempt} on purpose.`);
    return { succeededOnAttempt: attempt };
  },
});

const webhook = webhookJob({
  hosts: (env: Env) => listIn(env.MILLRACE_WEBHOOK_HOSTS),
  secret: (env: Env) => listIn(env.MILLRACE_WEBHOOK_SECRET),
  retryOn: "standard",
});

export const jobs = [digest, countWords, flaky, webhook];
