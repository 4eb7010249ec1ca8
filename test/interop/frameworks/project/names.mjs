import * as library from 'waypost/client';

const classes = Object.entries(library).filter(([, value]) => value.prototype instanceof Error);
const own = classes.filter(([name]) => name !== 'DeclaredError').map(([name, made]) => [name, made.name]);
const OutOfStock = library.defineError('out-of-stock', { status: 409 });
const thrown = [
  ['UnknownServiceError', new library.UnknownServiceError('orders').name],
  ['out-of-stock', new OutOfStock().name],
];
console.log(JSON.stringify([...own, ...thrown]));
