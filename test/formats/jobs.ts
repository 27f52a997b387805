// The code that the stored fixtures were written by. It must not change, as users' would not.
import { defineJob, PermanentError } from "millrace";

export const WRITTEN_AT = Date.UTC(2027, 0, 1);

const echo = defineJob({ name: "echo", run: (input) => input });

export const jobsFor = (calls: string[], { isFixed = true } = {}) => [
  echo,
  defineJob({
    name: "broken",
    run: () => (isFixed ? "mended" : Promise.reject(new PermanentError("Broken"))),
  }),
  defineJob({
    name: "flaky",
    retry: { base: "1h", jitter: 0 },
    run: (_, { attempt }) => (attempt === 1 ? Promise.reject(new Error("Not yet")) : attempt),
  }),
  defineJob({
    name: "sleeper",
    async run(_, ctx) {
      const before = await ctx.step("before", () => calls.push("before") && "saved");
      await ctx.sleep("night", "8h");
      const signal = await ctx.waitFor("go");
      return [before, signal, await ctx.call("child", echo, "from a child")];
    },
  }),
];
