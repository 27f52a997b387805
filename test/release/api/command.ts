/** The breaks between two versions of `test/api/cli.txt`. */
export function compareCommands(released: string, current: string): string[] {
  const after = parse(current);
  return [...parse(released)].flatMap(([name, old]) => {
    const now = after.get(name);
    if (!now) return [`${name}: was removed`];
    const breaks = [...old.flags].flatMap(([flag, takes]) => {
      if (!now.flags.has(flag)) return [`${name} ${flag}: was removed`];
      return now.flags.get(flag) === takes ? [] : [`${name} ${flag}: takes something else`];
    });
    if (now.operands.length < old.operands.length) breaks.push(`${name}: lost an operand`);
    if (now.operands.some((each, index) => each === "<>" && old.operands[index] !== "<>")) {
      breaks.push(`${name}: requires another operand`);
    }
    return breaks;
  });
}

const PLACEHOLDER = /<[^>]*>|\[[^\]]*\]/g;

/** Such as `<>` and `[...]`: a placeholder's name is only for the help. */
const placeholdersIn = (line: string) =>
  (line.match(PLACEHOLDER) ?? []).map((each) => each.replace(/[^<>[\].]/g, ""));

const wordsIn = (line: string) => line.replace(PLACEHOLDER, "").match(/[^\s,]+/g);

/** Has an entry for each spelling of a command, and in it one for each spelling of a flag. */
function parse(report: string) {
  const commands = new Map();
  for (const block of report.trim().split(/\n(?=\S)/)) {
    const [heading, ...lines] = block.split("\n");
    const flags = new Map(
      lines.flatMap((line) => wordsIn(line).map((flag) => [flag, placeholdersIn(line).join()])),
    );
    const spellings = wordsIn(heading).reduce(
      (starts, word) => word.split("|").flatMap((alias) => starts.map((each) => [...each, alias])),
      [[]],
    );
    for (const words of spellings) {
      commands.set(words.join(" "), { operands: placeholdersIn(heading), flags });
    }
  }
  return commands;
}
