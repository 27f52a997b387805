// A conditional or mapped type has no shape until its type parameters are known. So the two must be
// written alike, and the named types in them are then compared by shape.
import { type Direction, matchAny } from "./breaks.ts";
import { ts } from "./compiler.ts";

const { TypeFlags, ObjectFlags, NodeBuilderFlags, SymbolFlags } = ts;
const IN_FULL =
  NodeBuilderFlags.InTypeAlias | NodeBuilderFlags.NoTruncation | NodeBuilderFlags.IgnoreErrors;

const written = (type) => type.checker.typeToTypeNode(type, undefined, IN_FULL);

export function isUnresolved(type): boolean {
  if (type.flags & TypeFlags.Instantiable) return !type.isTypeParameter();
  // The compiler writes any other mapped type as a list of members.
  return (type.objectFlags & ObjectFlags.Mapped) !== 0 && ts.isMappedTypeNode(written(type));
}

/** Without any `NoInfer` around it. */
export function trueBranchOf(type) {
  // Writing the type is what makes the compiler work out its branches.
  written(type);
  const branch = type.resolvedTrueType;
  return branch.flags & TypeFlags.Substitution ? branch.baseType : branch;
}

export function compareUnresolved(types, old, now, direction: Direction, path: string): string[] {
  const changed = types.changed(old, now, path);

  function compareNames(before, after): string[] {
    if (!before.symbol || !after.symbol) return before.text === after.text ? [] : [changed];
    if (before.symbol.flags & SymbolFlags.TypeParameter) {
      return types.isSameTypeParameter(before.symbol, after.symbol) ? [] : [changed];
    }
    const isOwnType = ({ symbol }) => symbol.flags & SymbolFlags.Type && types.isOwn(symbol);
    if (isOwnType(before) && isOwnType(after)) {
      return types.compareDeclared(before.symbol, after.symbol, direction, path);
    }
    const isMember = before.symbol.flags & SymbolFlags.ClassMember;
    return (isMember ? before.text === after.text : before.symbol === after.symbol)
      ? []
      : [changed];
  }

  function compareNodes(before, after): string[] {
    if (before.kind !== after.kind || before.operator !== after.operator) return [changed];
    if (ts.isIdentifier(before)) return compareNames(before, after);
    if (before.text !== after.text) return [changed];
    if (ts.isTypeParameterDeclaration(before)) {
      types.pairTypeParameters(before.name.symbol, after.name.symbol);
    }
    const [oldParts, parts] = [partsOf(before), partsOf(after)];
    if (oldParts.length !== parts.length) return [changed];
    return oldParts.flatMap((part, index) =>
      ts.isUnionTypeNode(before)
        ? matchAny(parts, index, (each) => compareNodes(part, each))
        : compareNodes(part, parts[index]),
    );
  }

  return [...new Set(compareNodes(written(old), written(now)))];
}

/** Leaves out the names of parameters and the labels in tuples, which no program can depend on. */
function partsOf(node) {
  const label = ts.isParameter(node) || ts.isNamedTupleMember(node) ? node.name : undefined;
  const parts = [];
  ts.forEachChild(node, (child) => {
    if (child !== label) parts.push(child);
  });
  return parts;
}
