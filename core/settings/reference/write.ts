import { writeFile } from 'node:fs/promises';
import { jsonSchema } from './json-schema.js';
import { referencePage } from './page.js';

// Run by `npm run reference`, from dist/core/settings/reference/.
const root = new URL('../../../../', import.meta.url);
await writeFile(new URL('docs/settings.md', root), referencePage());
await writeFile(new URL('settings.schema.json', root), jsonSchema());
