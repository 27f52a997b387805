// Compares a released type with a current one by shape, never by name.
// Assignability will not do: it lets an optional member or a parameter vanish, checks a method's
// parameters loosely, and cannot relate two copies of a conditional type.
import { type Direction, matchAny, opposite } from "./breaks.ts";
import { ts } from "./compiler.ts";
import { compareUnresolved, isUnresolved, trueBranchOf } from "./unresolved-types.ts";

const { TypeFlags, ObjectFlags, SymbolFlags, SignatureKind } = ts;
// A generic method that returns its own interface has no last level.
const MAX_NESTING = 3;

export class TypeComparison {
  readonly checker;
  readonly #reports;
  /** From each released type parameter's symbol to that of its current counterpart. */
  readonly #typeParameters = new Map();
  readonly #directions = new Map<unknown, Set<Direction>>();
  readonly #results = new Map<string, string[]>();
  readonly #open = [];

  constructor(checker, reports) {
    this.checker = checker;
    this.#reports = reports;
  }

  /** Whether a report declares it, and not another package. */
  isOwn(symbol): boolean {
    return symbol?.declarations?.some((each) => this.#reports.includes(each.getSourceFile()));
  }

  /** How a named type has been used so far. One that has not been is taken for an output. */
  directionsOf(symbol): Direction[] {
    return [...(this.#directions.get(symbol) ?? ["output"])];
  }

  pairTypeParameters(old, now) {
    this.#typeParameters.set(old, now);
  }

  isSameTypeParameter(old, now): boolean {
    return old === now || this.#typeParameters.get(old) === now;
  }

  compareSymbols(old, now, direction: Direction, path: string): string[] {
    const [before, after] = [old, now].map((each) => this.checker.getTypeOfSymbol(each));
    return this.compare(before, after, direction, path);
  }

  /** Compares what two interfaces, classes or aliases declare. */
  compareDeclared(old, now, direction: Direction, path: string): string[] {
    const [before, after] = [old, now].map((each) => this.checker.getDeclaredTypeOfSymbol(each));
    const [oldParameters, parameters] = [old, now].map((each) =>
      ts
        .getEffectiveTypeParameterDeclarations(each.declarations[0])
        .map((node) => this.checker.getTypeAtLocation(node)),
    );
    return [
      ...this.#compareTypeParameters(oldParameters, parameters, path),
      ...this.compare(before, after, direction, path),
    ];
  }

  compare(old, now, direction: Direction, path: string): string[] {
    if (old === now) return [];
    const name = old.aliasSymbol ?? old.symbol;
    this.#directions.set(name, (this.#directions.get(name) ?? new Set()).add(direction));
    if (old.isTypeParameter()) return this.#compareShapes(old, now, direction, path);

    const key = `${old.id} ${now.id} ${direction}`;
    if (this.#results.has(key)) return this.#results.get(key);
    const depth = this.#open.filter((each) => each === name).length;
    if (this.isOwn(name) && depth >= MAX_NESTING) return [];

    // A type that contains itself is assumed to match meanwhile.
    const known = this.#results.set(key, []).size;
    this.#open.push(name);
    const breaks = this.#compareShapes(old, now, direction, path);
    this.#open.pop();
    if (breaks.length > 0) {
      // Any match found since may have rested on that assumption.
      for (const [later, result] of [...this.#results].slice(known)) {
        if (result.length === 0) this.#results.delete(later);
      }
    }
    this.#results.set(key, breaks);
    return breaks;
  }

  changed(old, now, path: string): string {
    const [before, after] = [old, now].map((each) => this.checker.typeToString(each));
    return `${path}: changed from ${before} to ${after}`;
  }

  #compareShapes(old, now, direction: Direction, path: string): string[] {
    if (old.isTypeParameter() && now.isTypeParameter()) {
      if (this.isSameTypeParameter(old.symbol, now.symbol)) return [];
    }
    const filled = this.#withDefault(now);
    if (filled !== now) return this.compare(old, filled, direction, path);
    if (old.isUnion() || now.isUnion()) return this.#compareUnions(old, now, direction, path);
    if (isUnresolved(old) && isUnresolved(now)) {
      return compareUnresolved(this, old, now, direction, path);
    }
    if (isObject(old) && isObject(now)) return this.#compareObjects(old, now, direction, path);
    if (old.isIntersection() && now.isIntersection()) {
      return this.#compareIntersections(old, now, direction, path);
    }
    return [this.changed(old, now, path)];
  }

  /** A released program gets the default of a type parameter that was added since. */
  #withDefault(type) {
    if (type.isUnion()) {
      const members = type.types.map((each) => this.#withDefault(each));
      return members.find((each) => each.flags & TypeFlags.Unknown) ?? type;
    }
    if (type.flags & TypeFlags.Conditional) {
      const [left, right] = [type.checkType, type.extendsType];
      const holds = left !== right && this.#withDefault(left) === this.#withDefault(right);
      return holds ? trueBranchOf(type) : type;
    }
    if (!type.isTypeParameter()) return type;
    const isAdded = ![...this.#typeParameters.values()].includes(type.symbol);
    return (isAdded && type.getDefault()) || type;
  }

  #compareUnions(old, now, direction: Direction, path: string): string[] {
    const [before, after] = [old, now].map((each) => (each.isUnion() ? each.types : [each]));
    const [gone, added] = [without(before, after), without(after, before)];
    const shapes = added.filter((each) => !isPrimitive(each));
    const breaks = gone.flatMap((member, place) => {
      if (member.isStringLiteral()) return [`${path}: lost the value "${member.value}"`];
      if (isPrimitive(member) || shapes.length === 0) return [this.changed(old, now, path)];
      return matchAny(shapes, place, (each) => this.compare(member, each, direction, path));
    });
    if (direction === "input" || breaks.length > 0) return breaks;

    // A list of strings, such as the error codes, may grow. No other output may widen.
    const isList = before.filter((each) => each.isStringLiteral()).length > 1;
    const isExpected = (member) =>
      (isList && member.isStringLiteral()) ||
      gone.some((each) => this.compare(each, member, direction, path).length === 0);
    return added.every(isExpected) ? [] : [this.changed(old, now, path)];
  }

  #compareIntersections(old, now, direction: Direction, path: string): string[] {
    const matched = new Set();
    const breaks = old.types.flatMap((member, place) =>
      matchAny(now.types, place, (each) => {
        const found = this.compare(member, each, direction, path);
        if (found.length === 0) matched.add(each);
        return found;
      }),
    );
    if (direction === "output" || breaks.length > 0) return breaks;
    const isHarmless = (each) =>
      matched.has(each) || (isObject(each) && each.getProperties().every(isOptional));
    return now.types.every(isHarmless) ? [] : [this.changed(old, now, path)];
  }

  #compareObjects(old, now, direction: Direction, path: string): string[] {
    const { checker } = this;
    if (checker.isTupleType(old) || (old.symbol && this.#isForeignInterface(old))) {
      return this.#compareTypeArguments(old, now, direction, path);
    }
    return [
      ...this.#compareMembers(old, now, direction, path),
      ...this.#compareIndexes(old, now, direction, path),
      ...this.#compareOverloads(old, now, SignatureKind.Call, direction, path),
      ...this.#compareOverloads(old, now, SignatureKind.Construct, direction, path),
    ];
  }

  #compareOverloads(old, now, kind, direction: Direction, path: string): string[] {
    const [before, after] = [old, now].map((each) => this.checker.getSignaturesOfType(each, kind));
    if (direction === "input" && after.length > before.length)
      return [`${path}: gained a signature`];
    if (before.length > 0 && after.length === 0) return [`${path}: can no longer be called`];
    return before.flatMap((signature, place) =>
      matchAny(after, place, (each) => this.#compareSignatures(signature, each, direction, path)),
    );
  }

  #isForeignInterface(type): boolean {
    const isInstance = type.objectFlags & (ObjectFlags.ClassOrInterface | ObjectFlags.Reference);
    return isInstance && !this.isOwn(type.symbol);
  }

  /** For tuples, and for such as `Promise`, whose members are not ours to compare. */
  #compareTypeArguments(old, now, direction: Direction, path: string): string[] {
    const { checker } = this;
    const isSameKind = checker.isTupleType(old)
      ? checker.isTupleType(now) && layoutOf(old) === layoutOf(now)
      : old.symbol === now.symbol;
    if (!isSameKind) return [this.changed(old, now, path)];
    const [before, after] = [old, now].map((each) => checker.getTypeArguments(each));
    return before
      .slice(0, old.target.typeParameters?.length ?? 0)
      .flatMap((each, index) => this.compare(each, after[index], direction, path));
  }

  #compareMembers(old, now, given: Direction, path: string): string[] {
    const [before, after] = [old, now].map(
      (type) => new Map<string, unknown>(type.getProperties().map((each) => [nameOf(each), each])),
    );
    const direction = this.#fixedDirectionOf([...before.values()]) ?? given;
    const breaks = [...before].flatMap(([name, member]) => {
      const [counterpart, at] = [after.get(name), `${path}.${name}`];
      if (!counterpart) return [`${at}: was removed`];
      if (isOptional(member) !== isOptional(counterpart)) {
        if (isOptional(member)) return [`${at}: became required`];
        if (direction === "output") return [`${at}: became optional`];
      }
      if (direction === "output" && isReadonly(counterpart) && !isReadonly(member)) {
        return [`${at}: became readonly`];
      }
      return this.compareSymbols(member, counterpart, direction, at);
    });
    for (const [name, member] of after) {
      if (direction === "input" && !before.has(name) && !isOptional(member)) {
        breaks.push(`${path}.${name}: is new and required`);
      }
    }
    return breaks;
  }

  /** For the two kinds of object that a program only passes on. */
  #fixedDirectionOf(members): Direction | undefined {
    // Only Millrace can make one that has a brand, such as a job's definition.
    if (members.some((each) => each.name.startsWith("~") && !isOptional(each))) return "output";
    // Only Millrace calls a set of callbacks, even the middleware that it made itself.
    const isCallback = (each) => isOptional(each) && each.flags & SymbolFlags.Method;
    return members.length > 0 && members.every(isCallback) ? "input" : undefined;
  }

  #compareIndexes(old, now, direction: Direction, path: string): string[] {
    const [before, after] = [old, now].map((each) => this.checker.getIndexInfosOfType(each));
    if (direction === "input" && after.length > before.length)
      return [this.changed(old, now, path)];
    return before.flatMap(({ keyType, type }) => {
      const counterpart = after.find((each) => each.keyType === keyType);
      if (!counterpart) return [this.changed(old, now, path)];
      return this.compare(type, counterpart.type, direction, `${path}[key]`);
    });
  }

  #compareSignatures(old, now, direction: Direction, path: string): string[] {
    const breaks = this.#compareTypeParameters(old.typeParameters, now.typeParameters, path);
    const [before, after] = [old.parameters, now.parameters];
    const isRest = (parameter) => ts.isRestParameter(parameter.valueDeclaration);
    const isRequired = (parameter) =>
      !isRest(parameter) && !this.checker.isOptionalParameter(parameter.valueDeclaration);

    for (let index = 0; index < Math.max(before.length, after.length); index++) {
      const [was, is, at] = [before[index], after[index], `${path}(argument ${index + 1})`];
      if (!is) breaks.push(`${at}: was removed`);
      else if (was && isRest(was) !== isRest(is)) breaks.push(`${at}: gained or lost its "..."`);
      // A program's own function may ignore an argument, but its calls cannot supply one.
      else if (direction === "output" && isRequired(is) && !(was && isRequired(was))) {
        breaks.push(`${at}: ${was ? "became" : "is new and"} required`);
      } else if (was) breaks.push(...this.compareSymbols(was, is, opposite(direction), at));
    }

    const [oldGuard, guard] = [old, now].map((each) =>
      this.checker.getTypePredicateOfSignature(each),
    );
    if (oldGuard?.kind !== guard?.kind || oldGuard?.parameterIndex !== guard?.parameterIndex) {
      return [...breaks, `${path}(): changed as a type guard`];
    }
    const oldResult = oldGuard?.type ?? old.getReturnType();
    const result = guard?.type ?? now.getReturnType();
    return [...breaks, ...this.compare(oldResult, result, direction, `${path}()`)];
  }

  #compareTypeParameters(before = [], after = [], path: string): string[] {
    if (after.length < before.length) return [`${path}: lost a type parameter`];
    if (after.slice(before.length).some((each) => !each.getDefault())) {
      return [`${path}: has a new type parameter with no default`];
    }
    for (const [index, each] of before.entries()) {
      this.pairTypeParameters(each.symbol, after[index].symbol);
    }
    const isConst = (parameter) => hasModifier(parameter.symbol, ts.ModifierFlags.Const);
    return before.flatMap((old, index) => {
      const [now, at] = [after[index], `${path}<type parameter ${index + 1}>`];
      if (isConst(old) !== isConst(now)) return [`${at}: gained or lost its "const"`];
      if (boundOf(now) && !boundOf(old)) return [`${at}: gained a constraint`];
      if (old.getDefault() && !now.getDefault()) return [`${at}: lost its default`];
      return [
        ...(boundOf(now) ? this.compare(boundOf(old), boundOf(now), "input", at) : []),
        ...(old.getDefault() ? this.compare(old.getDefault(), now.getDefault(), "output", at) : []),
      ];
    });
  }
}

const without = (types, others) => types.filter((each) => !others.includes(each));

const isPrimitive = (type) => (type.flags & TypeFlags.Primitive) !== 0;

const isObject = (type) =>
  type.isIntersection()
    ? type.types.every(isObject)
    : (type.flags & TypeFlags.Object) !== 0 && !isUnresolved(type);

const isOptional = (member) => (member.flags & SymbolFlags.Optional) !== 0;

const hasModifier = ({ declarations = [] }, flag) =>
  declarations.some((each) => ts.getCombinedModifierFlags(each) & flag);

const isReadonly = (member) => hasModifier(member, ts.ModifierFlags.Readonly);

// The compiler ends the name of a member that is keyed by a symbol with an id.
const nameOf = (member) => member.name.replace(/^(__@.*)@\d+$/, "$1");

const layoutOf = ({ target }) => `${target.readonly} ${target.elementFlags}`;

// `getConstraint` gives the widest bound, but leaves the one that was written in `constraint`.
function boundOf(parameter) {
  parameter.getConstraint();
  return parameter.symbol.declarations[0].constraint && parameter.constraint;
}
