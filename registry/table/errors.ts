import { WaypostError } from '../../core/errors.js';

/** A request that the registry turns down. Thrown in a route, it becomes the answer. */
export class Refusal extends WaypostError {
  static override readonly name: string = 'Refusal';
  readonly statusCode: number;

  constructor(statusCode: number, message: string) {
    super('WAYPOST_REGISTRY_REFUSED', message);
    this.statusCode = statusCode;
  }
}
