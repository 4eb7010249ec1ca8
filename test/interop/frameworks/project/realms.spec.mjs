import * as client from 'waypost/client';
import * as gateway from 'waypost/gateway';
import * as registry from 'waypost/registry';
import addTests from './realms.cjs';

addTests(client, registry, gateway);
