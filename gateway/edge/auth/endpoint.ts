import { request } from 'undici';
import type { Clock } from '../../../core/clock.js';
import { messageOf } from '../../../core/errors.js';
import type { Logger } from '../../../core/log.js';
import { readUpTo } from '../../../core/read-up-to.js';
import { withoutCredentials } from '../../../core/text.js';
import { ProviderUnavailableError } from './errors.js';

/** Key sets that carry certificate chains reach some tens of kilobytes. */
const LARGEST_ANSWER_BYTES = 1 << 20;

interface Question {
  readonly timeoutMs: number;
  readonly authorization?: string;
  readonly form?: Record<string, string>;
  /** Stands for the answer when the provider refuses this very question, which shows that it is up. */
  readonly ifRefused?: object;
}

/** One JSON endpoint of an identity provider. An outage is logged when it starts and when it ends. */
export class ProviderEndpoint {
  readonly #url: string;
  readonly #clock: Clock;
  readonly #logger: Logger;
  #down = false;

  constructor(url: string, clock: Clock, logger: Logger) {
    this.#url = url;
    this.#clock = clock;
    this.#logger = logger;
  }

  /** Whether the latest question went unanswered. */
  get down(): boolean {
    return this.#down;
  }

  /** `read` throws for an answer that makes no sense, which counts as no answer. */
  async ask<Answer>(question: Question, read: (json: unknown) => Answer): Promise<Answer> {
    const url = withoutCredentials(this.#url).split('?')[0];
    const abort = new AbortController();
    const cancelTimeout = this.#clock.after(question.timeoutMs, () => abort.abort(new Error('it timed out')));
    try {
      const answer = read(await this.#fetchJson(question, abort.signal));
      if (this.#down) this.#logger.info({ url }, 'The identity provider answers again');
      this.#down = false;
      return answer;
    } catch (error) {
      if (!this.#down)
        this.#logger.warn({ url }, `The identity provider is unavailable: ${messageOf(error)}`);
      this.#down = true;
      throw new ProviderUnavailableError({ cause: error });
    } finally {
      cancelTimeout();
    }
  }

  async #fetchJson({ authorization, form, ifRefused }: Question, signal: AbortSignal): Promise<unknown> {
    const contentType = form && 'application/x-www-form-urlencoded';
    const { statusCode, body } = await request(this.#url, {
      method: form ? 'POST' : 'GET',
      headers: {
        accept: 'application/json, application/jwk-set+json',
        authorization,
        'content-type': contentType,
      },
      body: form && new URLSearchParams(form).toString(),
      signal,
    });
    const bytes = await readUpTo(body, LARGEST_ANSWER_BYTES);
    if (bytes === undefined) throw new Error('its answer is over 1 MB');
    if (ifRefused && blamesTheQuestion(statusCode, bytes)) return ifRefused;
    if (statusCode !== 200) throw new Error(`it answered ${statusCode}`);
    try {
      return JSON.parse(bytes.toString());
    } catch {
      // The parser's own message quotes the text, which may hold a token.
      throw new Error('its answer is not JSON');
    }
  }
}

/** A 400 may also be about the gateway's own credentials (RFC 6749, 5.2), which no token can mend. */
function blamesTheQuestion(status: number, body: Buffer): boolean {
  return [400, 413, 422].includes(status) && !/"(invalid|unauthorized)_client"/.test(body.toString());
}
