import { readFile } from 'node:fs/promises';
import type { Server } from 'node:net';
import { createSecureContext, type SecureContextOptions, Server as TlsServer } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { type Cancel, type Clock, every } from '../clock.js';
import { messageOf, SettingsError } from '../errors.js';
import type { Logger } from '../log.js';
import { type NamedFiles, NO_FILES } from '../named-files.js';
import type { TlsSettings } from '../settings/schema/edge.js';

/** The files are read rather than watched: certbot and Kubernetes swap links, which watchers miss. */
const CHECK_INTERVAL_MS = 1000;

/** What a listener presents. Open connections keep the certificate they began with. */
export class Certificates {
  #settings: TlsSettings;
  #options: SecureContextOptions;
  #server: TlsServer | undefined;
  #stopChecking: Cancel | undefined;
  #lastProblem: string | undefined;
  readonly #logger: Logger;

  /** Throws a SettingsError if the files are missing or do not belong together. */
  static async load(
    settings: TlsSettings,
    logger: Logger,
    files: NamedFiles = NO_FILES,
  ): Promise<Certificates> {
    return new Certificates(settings, await readCertificates(settings, files), logger);
  }

  private constructor(settings: TlsSettings, options: SecureContextOptions, logger: Logger) {
    this.#settings = settings;
    this.#options = options;
    this.#logger = logger;
  }

  /** For `https.createServer`, or Fastify's `https` option. */
  get options(): SecureContextOptions {
    return this.#options;
  }

  /** Gives the server each new certificate that appears in the files, until `close`. */
  follow(server: Server, clock: Clock): void {
    if (server instanceof TlsServer) this.#server = server;
    this.#stopChecking = every(clock, CHECK_INTERVAL_MS, () => void this.#check());
  }

  /** Checks other files, and gives the way to move to them. Changes in the present ones are followed already. */
  async prepare(settings: TlsSettings, files: NamedFiles): Promise<() => void> {
    const isPresent = isDeepStrictEqual(settings, this.#settings);
    const options = await readCertificates(settings, files).catch((error: unknown) => {
      if (!isPresent) throw error;
    });
    return () => {
      if (options) this.#present(options);
      this.#settings = settings;
    };
  }

  close(): void {
    this.#stopChecking?.();
  }

  async #check(): Promise<void> {
    const settings = this.#settings;
    try {
      const options = await readCertificates(settings, NO_FILES, this.#options);
      if (settings === this.#settings) this.#present(options);
      this.#lastProblem = undefined;
    } catch (error) {
      // Usually a renewal caught between its two files; the next check finds both.
      const problem = messageOf(error);
      if (problem !== this.#lastProblem) this.#logger.warn(`Keeping the current certificate. ${problem}`);
      this.#lastProblem = problem;
    }
  }

  #present(options: SecureContextOptions): void {
    if (isDeepStrictEqual(options, this.#options)) return;
    this.#server?.setSecureContext(options);
    this.#options = options;
    this.#logger.info('Serving a new TLS certificate');
  }
}

async function readCertificates(
  settings: TlsSettings,
  read: NamedFiles,
  knownGood?: SecureContextOptions,
): Promise<SecureContextOptions> {
  const files = [settings.cert, settings.key, settings.pfx];
  try {
    const [cert, key, pfx] = await Promise.all(
      files.map((file) => (file ? readWhole(file, read) : undefined)),
    );
    const options = { cert, key, pfx, passphrase: settings.passphrase, minVersion: settings.minVersion };
    if (!isDeepStrictEqual(options, knownGood)) createSecureContext(options);
    return options;
  } catch (error) {
    const message = `TLS cannot use ${files.filter(Boolean).join(' and ')}: ${messageOf(error)}`;
    throw new SettingsError(message, { cause: error });
  }
}

async function readWhole(file: string, read: NamedFiles): Promise<Buffer> {
  const content = read.get(file) ?? (await readFile(file));
  if (content.length === 0) throw new Error(`${file} is empty`);
  return content;
}
