// Posts one form in each way, within a request's context.
import axios from 'axios';
import StreamedForm from 'form-data';
import ky from 'ky';
import { createFetch } from 'ofetch';
import { FormData as UndiciForm } from 'undici';
import { createClient, runInRequest } from 'waypost/client';

const { fetch, dispatcher } = createClient();

function filled(Form) {
  const form = new Form();
  form.append('item', 'kettle');
  return form;
}

await runInRequest({ 'x-request-id': 'r1' }, async () => {
  for (const [name, Form] of Object.entries({ StreamedForm, UndiciForm })) {
    const path = `/sized/${name}`;
    await fetch(`http://orders${path}/fetch`, { method: 'POST', body: filled(Form) });
    const { body } = await dispatcher.request({
      origin: 'http://orders',
      path,
      method: 'POST',
      body: filled(Form),
    });
    await body.dump();
  }
  await axios.postForm('http://orders/axios', filled(FormData), { adapter: 'fetch', env: { fetch } });
  await ky.post('http://orders/ky', { fetch, body: filled(FormData) });
  await createFetch({ fetch })('http://orders/ofetch', { method: 'POST', body: filled(FormData), retry: 3 });
});
