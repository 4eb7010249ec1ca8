import { constants, crc32, deflateRawSync } from 'node:zlib';

// A gzip stream put together from pieces that were compressed apart, so that a change to a large
// document costs the compression of one piece. RFC 1951 and RFC 1952 give the formats.

const HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff]);
const FINAL_EMPTY_BLOCK = [0x03, 0x00];

export interface Deflated {
  /** Whole blocks that end on a byte boundary and refer to nothing before them. */
  readonly bytes: Buffer;
  readonly plainLength: number;
  readonly crc: number;
  /** What the checksum of the text before this piece is multiplied by. */
  readonly crcShift: number;
}

export function deflate(plain: Buffer): Deflated {
  const compressed = deflateRawSync(plain, { finishFlush: constants.Z_SYNC_FLUSH });
  // Copied, because zlib returns a view of a larger buffer.
  return describe(Buffer.from(compressed), plain);
}

/** A block without compression, for a few bytes that are not worth starting zlib for. */
export function store(plain: Buffer): Deflated {
  const blockHeader = Buffer.alloc(5);
  blockHeader.writeUInt16LE(plain.length, 1);
  blockHeader.writeUInt16LE(~plain.length & 0xffff, 3);
  return describe(Buffer.concat([blockHeader, plain]), plain);
}

export function gzipOf(pieces: readonly Deflated[]): Buffer {
  let crc = 0;
  let plainLength = 0;
  for (const piece of pieces) {
    crc = multiply(piece.crcShift, crc) ^ piece.crc;
    plainLength += piece.plainLength;
  }
  const trailer = Buffer.from([...FINAL_EMPTY_BLOCK, 0, 0, 0, 0, 0, 0, 0, 0]);
  trailer.writeUInt32LE(crc >>> 0, 2);
  trailer.writeUInt32LE(plainLength % 2 ** 32, 6);
  return Buffer.concat([HEADER, ...pieces.map(({ bytes }) => bytes), trailer]);
}

function describe(bytes: Buffer, plain: Buffer): Deflated {
  return { bytes, plainLength: plain.length, crc: crc32(plain), crcShift: powerOfX(8 * plain.length) };
}

// A CRC is a remainder of polynomials over GF(2), so crc(A + B) = crc(A) * x^bits(B) + crc(B).
// CRC-32 keeps the coefficient of x^0 in the highest bit.

const POLYNOMIAL = 0xedb88320;
const ONE = 1 << 31;
const X = 1 << 30;

function multiply(a: number, b: number): number {
  let product = 0;
  for (let rest = a, term = b; rest !== 0; rest <<= 1) {
    if (rest & ONE) product ^= term;
    term = term & 1 ? (term >>> 1) ^ POLYNOMIAL : term >>> 1;
  }
  return product;
}

function powerOfX(exponent: number): number {
  let power = ONE;
  for (let rest = exponent, square = X; rest > 0; rest >>>= 1) {
    if (rest & 1) power = multiply(power, square);
    square = multiply(square, square);
  }
  return power;
}
