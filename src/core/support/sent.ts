/** A value as it is once it has been through JSON, where a date is text. */
export type Sent<T> = T extends string
  ? T
  : T extends Date
    ? string
    : T extends object
      ? { [Key in keyof T]: Sent<T[Key]> }
      : T;
