/** Only the very path counts, so that no other spelling gets past the routes and their guards. */
export function isProbe(url: string | undefined, healthPath: string | undefined): boolean {
  if (healthPath === undefined || url === undefined || !url.startsWith(healthPath)) return false;
  return url.length === healthPath.length || url[healthPath.length] === '?';
}
