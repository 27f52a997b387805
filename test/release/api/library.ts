import { compileReports, ts } from "./compiler.ts";
import { TypeComparison } from "./types.ts";

/** The breaks between two versions of `test/api/library.api.md`. */
export function compareLibraries(released: string, current: string): string[] {
  const { checker, files } = compileReports([released, current]);
  const [before, after] = files.map((file) => exportsOf(checker, file));
  const types = new TypeComparison(checker, files);
  const breaks = [];

  for (const [name, old] of before) {
    const now = after.get(name);
    if (!now || (isValue(old) && !isValue(now)) || (isType(old) && !isType(now))) {
      breaks.push(`${name}: was removed`);
    } else if (isValue(old)) {
      breaks.push(...types.compareSymbols(old, now, "output", name));
    }
  }
  // Types come second, since the functions show which of them a program has to make.
  for (const [name, old] of before) {
    const now = after.get(name);
    if (!now || !isType(old) || !isType(now)) continue;
    for (const direction of types.directionsOf(old)) {
      breaks.push(...types.compareDeclared(old, now, direction, name));
    }
  }
  return [...new Set(breaks)];
}

const isValue = (symbol) => (symbol.flags & ts.SymbolFlags.Value) !== 0;
const isType = (symbol) => (symbol.flags & ts.SymbolFlags.Type) !== 0;

/** The report has a namespace for each entry point. No other name in it is public. */
function exportsOf(checker, file) {
  const exported = (module) =>
    checker.getExportsOfModule(module).map((symbol) => {
      const isAlias = symbol.flags & ts.SymbolFlags.Alias;
      return [symbol.name, isAlias ? checker.getAliasedSymbol(symbol) : symbol];
    });
  return new Map<string, unknown>(
    exported(checker.getSymbolAtLocation(file)).flatMap(([entry, namespace]) =>
      exported(namespace).map(([name, symbol]) => [`${entry}.${name}`, symbol]),
    ),
  );
}
