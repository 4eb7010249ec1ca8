import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Cancel, type Clock, every } from '../../../core/clock.js';
import { writeCompactRecord, writeRecord } from '../../../core/eureka/write.js';
import type { Syntax } from '../protocol/syntax.js';
import type { ListingDraft } from './catalog.js';
import { type Deflated, deflate, gzipOf, store } from './gzip.js';
import { type ListingPage, recordOf } from './listing.js';

/** How long all listings together may hold the event loop before heartbeats get a turn. */
const SLICE_MS = 4;
/**
 * Heartbeats move a lease's timestamp without changing its page, so pages are written again as they age.
 * A longer listing keeps them longer, which holds that work to about a hundredth of a core.
 */
const MAX_AGE_MS_PER_PAGE = 100;
const MAX_AGE_MS = 30_000;

export interface Form {
  readonly syntax: Syntax;
  readonly compact: boolean;
}

const nameOf = ({ syntax, compact }: Form): string => `${syntax.mediaType} ${compact}`;

interface Printed<Piece> {
  readonly piece: Piece;
  /** The service that the page before ended with, which decides how this one begins. */
  readonly after: string | undefined;
  readonly atMs: number;
}

/** The pages that have been written in one encoding, by form. */
class Shelf<Piece> {
  readonly #forms = new Map<string, WeakMap<ListingPage, Printed<Piece>>>();
  readonly #inUse = new Set<string>();

  constructor(readonly encode: (text: Buffer) => Piece) {}

  of(form: Form): WeakMap<ListingPage, Printed<Piece>> {
    const name = nameOf(form);
    const pages = this.#forms.get(name) ?? new WeakMap();
    this.#forms.set(name, pages);
    this.#inUse.add(name);
    return pages;
  }

  /** Frees the forms that nobody has asked for since the last call. */
  tidy(): void {
    for (const name of this.#forms.keys()) if (!this.#inUse.has(name)) this.#forms.delete(name);
    this.#inUse.clear();
  }
}

/** Writes listings as chunks of a response body. A page is serialised and compressed once, and then reused. */
export class Printer {
  readonly close: Cancel;
  readonly #clock: Clock;
  readonly #plain = new Shelf((text) => text);
  readonly #zipped = new Shelf<Deflated>(deflate);
  readonly #lastZipped = new WeakMap<ListingDraft, { form: string; atMs: number; body: Promise<Buffer> }>();
  #sliceEndsAtMs = 0;
  #nextSlice: Promise<void> | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.close = every(clock, MAX_AGE_MS, () => {
      this.#plain.tidy();
      this.#zipped.tidy();
    });
  }

  async applications(selection: ListingDraft, form: Form): Promise<Buffer[]> {
    const [head, tail] = listEnds(selection, form.syntax);
    return [head, ...(await this.#pieces(selection.pages, form, this.#plain)), tail];
  }

  /** This is what Eureka's clients poll, so requests that come close together share one body. */
  zippedApplications(selection: ListingDraft, form: Form): Promise<Buffer> {
    const atMs = this.#clock.nowMs();
    const last = this.#lastZipped.get(selection);
    if (last?.form === nameOf(form) && atMs - last.atMs < MAX_AGE_MS_PER_PAGE) return last.body;
    const [head, tail] = listEnds(selection, form.syntax);
    const pieces = this.#pieces(selection.pages, form, this.#zipped);
    const body = pieces.then((middle) => gzipOf([store(head), ...middle, store(tail)]));
    this.#lastZipped.set(selection, { form: nameOf(form), atMs, body });
    return body;
  }

  async application(pages: readonly ListingPage[], form: Form): Promise<Buffer[]> {
    const [head, tail] = ends(form.syntax.applicationRoot, pages, form.syntax);
    return [head, ...(await this.#pieces(pages, form, this.#plain)), tail];
  }

  async #pieces<Piece>(pages: readonly ListingPage[], form: Form, shelf: Shelf<Piece>): Promise<Piece[]> {
    const printedPages = shelf.of(form);
    const freshFromMs = this.#clock.nowMs() - Math.min(MAX_AGE_MS, pages.length * MAX_AGE_MS_PER_PAGE);
    const pieces: Piece[] = [];
    let after: string | undefined;
    for (const page of pages) {
      let printed = printedPages.get(page);
      // Another request may write the page while this one waits for its turn.
      while (printed === undefined || printed.after !== after || printed.atMs < freshFromMs) {
        const atMs = this.#clock.nowMs();
        if (atMs > this.#sliceEndsAtMs) {
          await this.#yieldSlice();
        } else {
          const piece = shelf.encode(Buffer.from(pageText(page, after, form)));
          printedPages.set(page, { piece, after, atMs });
        }
        printed = printedPages.get(page);
      }
      pieces.push(printed.piece);
      after = page.at(-1)?.lease.instance.service;
    }
    return pieces;
  }

  #yieldSlice(): Promise<void> {
    this.#nextSlice ??= nextTurn().then(() => {
      this.#nextSlice = undefined;
      this.#sliceEndsAtMs = this.#clock.nowMs() + SLICE_MS;
    });
    return this.#nextSlice;
  }
}

/** A page leaves its last application open, for the next page or the document's end to close. */
function pageText(page: ListingPage, after: string | undefined, { syntax, compact }: Form): string {
  const write = compact ? writeCompactRecord : writeRecord;
  let text = '';
  let open = after;
  for (const entry of page) {
    const { service } = entry.lease.instance;
    if (service === open) text += syntax.separator;
    else if (open === undefined) text += syntax.openApplication(service.toUpperCase());
    else text += syntax.closeApplication + syntax.separator + syntax.openApplication(service.toUpperCase());
    text += syntax.listedInstance(write(recordOf(entry)));
    open = service;
  }
  return text;
}

function ends(
  [open, close]: readonly [string, string],
  pages: readonly ListingPage[],
  syntax: Syntax,
): [Buffer, Buffer] {
  return [Buffer.from(open), Buffer.from(pages.length > 0 ? syntax.closeApplication + close : close)];
}

function listEnds({ version, hashcode, pages }: ListingDraft, syntax: Syntax): [Buffer, Buffer] {
  return ends(syntax.applicationsRoot(version, hashcode), pages, syntax);
}
