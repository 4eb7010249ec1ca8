import t from 'tap';
import { Chain } from '#core/chain.js';
import { seededRandom } from '../support/clock.js';

t.test('a chain keeps the order of a Set, through removals twice over and while it is walked', async (t) => {
  const random = seededRandom(1);
  const [chain, set, links] = [new Chain(), new Set(), []];
  const remove = (item) => {
    chain.remove(links[item]);
    set.delete(item);
  };
  const differing = [];
  for (let item = 0; item < 500; item++) {
    links.push(chain.add(item));
    set.add(item);
    remove(item - Math.floor(random() * 8));
    const before = [...set];
    const walked = [];
    for (const each of chain) {
      walked.push(each);
      if (random() < 0.05) remove(each);
    }
    if (`${walked}` !== `${before}` || chain.size !== set.size || chain.oldest !== [...set][0])
      differing.push(item);
  }
  t.strictSame(differing, []);
});
