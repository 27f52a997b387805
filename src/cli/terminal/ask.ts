// The yes/no confirmation prompt.
import process from "node:process";
import { createInterface } from "node:readline";
import { safeText } from "./safe-text.ts";

export function canAsk(): boolean {
  return process.stdin.isTTY === true && process.stderr.isTTY === true;
}

/** Anything but a yes is a no, Ctrl-C and Ctrl-D included. */
export function ask(question: string): Promise<boolean> {
  const prompt = createInterface({ input: process.stdin, output: process.stderr });
  return new Promise<boolean>((resolve) => {
    const giveUp = (): void => {
      process.stderr.write("\n");
      resolve(false);
    };
    prompt.once("close", giveUp).question(`${safeText(question)} [y/N] `, (answer) => {
      prompt.off("close", giveUp).close();
      resolve(/^y(es)?$/i.test(answer.trim()));
    });
  });
}
