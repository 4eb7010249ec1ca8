import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import type { Scene } from '../scene/scene.js';

export interface CertificateFiles {
  cert: string;
  key: string;
}

/** A self-signed P-256 certificate, for load generators that check none. */
export function makeCertificate(scene: Scene): CertificateFiles {
  const [cert, key] = [join(scene.folder, 'cert.pem'), join(scene.folder, 'key.pem')];
  const kind = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-subj', '/CN=localhost'];
  execFileSync('openssl', ['req', '-x509', ...kind, '-out', cert, '-keyout', key], { stdio: 'ignore' });
  return { cert, key };
}
