// Types for what becomes of a value when it is stored as JSON.

type Primitive = string | number | boolean | null;

type Unstorable =
  | bigint
  | symbol
  | ((...args: never[]) => unknown)
  | ReadonlyMap<unknown, unknown>
  | ReadonlySet<unknown>
  | ArrayBufferLike
  | ArrayBufferView
  | RegExp;

// Mapping over an array is eager, which a recursive type cannot bear, so only tuples are mapped.
type ItemOf<T> = T extends readonly (infer Item)[] ? (Item[] extends T ? [Item] : false) : false;

/** What a value of type `T` is once it has been stored and read back: a `Date` is its ISO string. */
export type Stored<T> = unknown extends T
  ? T
  : // biome-ignore lint/suspicious/noConfusingVoidType: a handler that returns nothing has this type
    T extends Primitive | undefined | void
    ? T
    : T extends Unstorable
      ? never
      : T extends { toJSON(): infer Json }
        ? Stored<Json>
        : ItemOf<T> extends [infer Item]
          ? Stored<Item>[]
          : { [Key in keyof T]: Stored<T[Key]> };

/** What may be passed in order to store a `T`: a `Date` may stand where any string may. */
export type Storable<T> = unknown extends T
  ? T
  : T extends string
    ? string extends T
      ? string | Date
      : T
    : T extends object
      ? ItemOf<T> extends [infer Item]
        ? readonly Storable<Item>[]
        : { readonly [Key in keyof T]: Storable<T[Key]> }
      : T;
