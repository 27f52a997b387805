import { SECOND } from "../../core/support/duration.ts";
import { PIECE_SIZE, type Piece, type ReadStreamReply } from "../../store/streams.ts";
import type { ChannelSubscription } from "../watch/notifier.ts";
import type { Waiter } from "../watch/waiter.ts";

// A poll waits for a twentieth of the time that the stream has been quiet, within these bounds.
const POLL = { shortest: 75, longest: SECOND };
const POLL_BEHIND_PUSH = { shortest: SECOND, longest: 10 * SECOND };

/**
 * The newest pieces of one stream, so that one read or push serves all its readers in this process.
 * A reader that falls behind them reads from the store.
 */
export class Tail {
  readonly waiters = new Set<Waiter>();
  subscriptions: ChannelSubscription[] = [];
  /** The stream's end as last seen. `undefined` until a read has reached it. */
  end: number | undefined;
  /** The stream's job had finished by then. */
  isOver = false;
  /** When the store is next to be asked. */
  readAt = 0;
  /** All the pieces after `#from`. */
  #pieces: Piece[] = [];
  #from = 0;
  #size = 0;
  #changedAt: number;
  /** A poll has found what no push brought, so some writer cannot push. */
  #missesPushes = false;

  constructor(now: number) {
    this.#changedAt = now;
  }

  /** `undefined` if it does not reach back that far. */
  piecesAfter(offset: number): Piece[] | undefined {
    if (this.end === undefined || offset < this.#from) return undefined;
    return this.#pieces.slice(this.#pieces.findLastIndex(({ last }) => last <= offset) + 1);
  }

  /** Without the piece, or if it does not follow on, the store has to be asked. */
  notePush(piece: Piece | undefined, now: number): void {
    if (piece && piece.after === this.end) {
      this.#missesPushes = false;
      this.#add([piece], now);
    } else if (!piece || piece.last > (this.end ?? 0)) this.readAt = 0;
    this.wakeAll();
  }

  /** Takes what a read from `after` found. `isPoll` if no notice had called for it. */
  noteRead(after: number, reply: ReadStreamReply, facts: ReadFacts): void {
    const { isWhole, isFinished, isPoll, now } = facts;
    this.isOver &&= isFinished;
    if (this.end === undefined && isWhole) this.#from = this.end = reply.end;
    if (this.end === undefined || after > this.end) return;
    const { end } = this;
    const fresh = reply.pieces.filter(({ last }) => last > end);
    if (fresh.length > 0) this.#add(fresh, now);
    this.#missesPushes ||= isPoll && fresh.length > 0;
    // A slower read may have been overtaken.
    if (isWhole && reply.end >= this.end) this.isOver = isFinished;
    if (!isWhole && this.end > end) this.readAt = 0;
  }

  /** How long to wait before the next poll. */
  pause(now: number, canPush: boolean): number {
    const isPushed =
      canPush && !this.#missesPushes && this.subscriptions.every(({ isPushed }) => isPushed);
    const { shortest, longest } = isPushed ? POLL_BEHIND_PUSH : POLL;
    return Math.min(Math.max((now - this.#changedAt) / (isPushed ? 2 : 20), shortest), longest);
  }

  wakeAll(): void {
    for (const waiter of this.waiters) waiter.notify();
  }

  #add(pieces: readonly Piece[], now: number): void {
    this.#changedAt = now;
    this.isOver = false;
    for (const piece of pieces) {
      this.#pieces.push(piece);
      this.#size += piece.body.length;
      this.end = piece.last;
    }
    let dropped = 0;
    // Those that have just come stay, or every reader would have to fetch them for itself.
    for (; this.#size > PIECE_SIZE && dropped < this.#pieces.length - pieces.length; dropped++) {
      const { body, last } = this.#pieces[dropped] as Piece;
      this.#size -= body.length;
      this.#from = last;
    }
    this.#pieces.splice(0, dropped);
  }
}

interface ReadFacts {
  /** It reached the stream's end. */
  isWhole: boolean;
  isFinished: boolean;
  isPoll: boolean;
  now: number;
}
