import { Client } from '../../client.js'
import { fetchDocument } from '../../link/remote.js'
import { interruptSignal } from '../common.js'

export async function fetchList(url: string): Promise<Uint8Array> {
  const client = new Client()
  try {
    const remote = {
      http: await client.httpClient(),
      ftp: () => client.ftpClient(),
      signal: interruptSignal(),
    }
    return (await fetchDocument({ url, typed: true }, remote)).body
  } finally {
    await client.close()
  }
}
