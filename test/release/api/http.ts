import { isDeepStrictEqual } from "node:util";
import { type Direction, matchAny } from "./breaks.ts";

const PROSE = ["description", "summary", "title", "tags", "examples", "deprecated"];
/** Their keys are names, and not keywords. */
const MAPS = ["responses", "content", "properties", "headers"];
const UPPER_LIMITS = ["maximum", "maxItems", "maxLength"];
const LOWER_LIMITS = ["minimum", "minItems", "minLength"];

/** The breaks between two versions of `test/api/openapi.json`. A keyword with no rule may not change. */
export function compareHttp(released: string, current: string): string[] {
  const documents = [JSON.parse(released), JSON.parse(current)];
  const open = [];

  function compare(oldNode, node, direction: Direction, path: string): string[] {
    // A schema may contain itself.
    if (open.some((pair) => pair[0] === oldNode && pair[1] === node)) return [];
    const [old, now] = [resolve(documents[0], oldNode), resolve(documents[1], node)];
    open.push([oldNode, node]);
    const breaks =
      old.anyOf || now.anyOf
        ? compareChoices(choicesOf(old), choicesOf(now), direction, path)
        : [...new Set([...Object.keys(old), ...Object.keys(now)])]
            .filter((key) => !PROSE.includes(key))
            .flatMap((key) => compareKeyword(key, old[key], now[key], direction, path));
    open.pop();
    return breaks;
  }

  function compareChoices(before, after, direction: Direction, path: string): string[] {
    const breaks = before.flatMap((old, place) =>
      matchAny(after, place, (now) => compare(old, now, direction, path)),
    );
    if (direction === "input" || breaks.length > 0) return breaks;
    const isOld = (now) => before.some((old) => compare(old, now, direction, path).length === 0);
    return after.every(isOld) ? [] : [`${path}: has a new form`];
  }

  function compareMaps(old = {}, now = {}, direction: Direction, path: string): string[] {
    return Object.keys(old).flatMap((name) => {
      const at = `${path} ${name}`.trim();
      return now[name] ? compare(old[name], now[name], direction, at) : [`${at}: was removed`];
    });
  }

  function compareKeyword(key: string, old, now, direction: Direction, path: string): string[] {
    const isInput = direction === "input";
    if (MAPS.includes(key)) {
      return compareMaps(old, now, key === "responses" ? "output" : direction, path);
    }
    if (key === "parameters") {
      const [before, after] = [parametersByName(old), parametersByName(now)];
      const added = Object.keys(after).filter((name) => after[name].required && !before[name]);
      return [
        ...compareMaps(before, after, direction, path),
        ...added.map((name) => `${path} ${name}: is new and required`),
      ];
    }
    if (key === "required") return compareRequired(old, now, direction, path);
    if (key === "requestBody" && !old) return now.required ? [`${path}: now requires a body`] : [];
    if (old && now && (key === "enum" || key === "security")) {
      return missing(old, now).map((each) => `${path}: lost the ${key} ${JSON.stringify(each)}`);
    }
    if (isRecord(old) && isRecord(now)) return compare(old, now, direction, path);

    const isRaised = UPPER_LIMITS.includes(key) && (now ?? Infinity) > old;
    const isLowered = LOWER_LIMITS.includes(key) && (now ?? -Infinity) < old;
    if (isDeepStrictEqual(old, now) || (isInput && (isRaised || isLowered))) return [];
    return [`${path}: ${key} changed from ${JSON.stringify(old)} to ${JSON.stringify(now)}`];
  }

  const schemes = documents.map(({ components }) => components.securitySchemes);
  return [
    ...compareMaps(routesOf(documents[0]), routesOf(documents[1]), "input", ""),
    ...compareMaps(schemes[0], schemes[1], "input", "security scheme"),
  ];
}

/** It is a list of fields in a schema, and a boolean on a parameter or a body. */
function compareRequired(old, now, direction: Direction, path: string): string[] {
  const [before, after] = [old, now].map((each) =>
    each === true ? [path] : (each || []).map((name) => `${path} ${name}`),
  );
  return direction === "input"
    ? missing(after, before).map((at) => `${at}: became required`)
    : missing(before, after).map((at) => `${at}: is no longer always there`);
}

const isRecord = (value) => value?.constructor === Object;

const missing = (values, from) =>
  values.filter((value) => !from.some((each) => isDeepStrictEqual(each, value)));

function resolve(document, { $ref, ...rest }) {
  if (!$ref) return rest;
  const [, ...keys] = $ref.split("/");
  const target = keys.reduce((node, key) => node[key], document);
  return { ...resolve(document, target), ...rest };
}

function choicesOf(schema) {
  const { anyOf, ...shared } = schema;
  if (!anyOf) return [schema];
  const hasRules = Object.keys(shared).some((key) => !PROSE.includes(key));
  return hasRules ? anyOf.map((each) => ({ ...shared, ...each })) : anyOf;
}

const parametersByName = (parameters = []) =>
  Object.fromEntries(parameters.map((each) => [`${each.in} ${each.name}`, each]));

const routesOf = ({ paths }) =>
  Object.fromEntries(
    Object.entries(paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, route]) => [`${method.toUpperCase()} ${path}`, route]),
    ),
  );
