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
        : { [Key in keyof T]: Stored<T[Key]> };

/** What may be passed in order to store a `T`: a `Date` may stand where any string may. */
export type Storable<T> = unknown extends T
  ? T
  : T extends string
    ? string extends T
      ? string | Date
      : T
    : T extends object
      ? { readonly [Key in keyof T]: Storable<T[Key]> }
      : T;
