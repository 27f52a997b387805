import type { Command } from "commander";

/** A line for each command, and one for each of its flags. */
export function describeCommand(command: Command, parents = ""): string[] {
  const name = `${parents}${[command.name(), ...command.aliases()].join("|")}`;
  const operands = command.registeredArguments.map((each) =>
    each.required ? ` <${each.name()}>` : ` [${each.name()}]`,
  );
  return [
    name + operands.join(""),
    ...command.options.map(({ flags }) => `  ${flags}`),
    ...command.commands.flatMap((each) => describeCommand(each, `${name} `)),
  ];
}
