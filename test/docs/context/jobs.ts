import { defineJob } from "millrace";
import { z } from "zod";

export const welcome = defineJob({
  name: "welcome",
  queue: "emails",
  input: z.object({ to: z.email() }),
  run: ({ to }) => ({ sentTo: to }),
});

export const jobs = [welcome];
