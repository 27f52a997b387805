/** A member of at most one `PlacedSet`. */
export interface Placed {
  /** Only its set changes this. It starts as `NOWHERE`. */
  place: number;
}

export const NOWHERE = -1;

const FEWEST_GAPS_TO_CLOSE = 64;

/**
 * A set in order of insertion, whose members remember their place. A `Set` hashes each new object, and
 * is rebuilt again and again when members come and go quickly.
 */
export class PlacedSet<Member extends Placed> {
  size = 0;
  #places: (Member | undefined)[] = [];

  has(member: Member): boolean {
    return member.place !== NOWHERE;
  }

  add(member: Member): void {
    if (this.#places.length >= 2 * this.size + FEWEST_GAPS_TO_CLOSE) this.#closeGaps();
    member.place = this.#places.push(member) - 1;
    this.size++;
  }

  /** Returns `false` if it was not a member. */
  delete(member: Member): boolean {
    if (!this.has(member)) return false;
    this.#places[member.place] = undefined;
    member.place = NOWHERE;
    this.size--;
    return true;
  }

  /** A copy, so the set may change while it is read. */
  get members(): Member[] {
    return this.#places.filter((member) => member !== undefined);
  }

  #closeGaps(): void {
    const { members } = this;
    for (let place = 0; place < members.length; place++) (members[place] as Member).place = place;
    this.#places = members;
  }
}
