import { defineJob } from "millrace";
import { z } from "zod";

export const welcome = defineJob({
  name: "welcome",
  queue: "emails",
  input: z.object({ to: z.email() }),
  run({ to }, ctx) {
    ctx.log.info("Sending a welcome", { to });
    return { sentTo: to };
  },
});

export const jobs = [welcome];
