import { dirname } from 'node:path'
import { generateKeyPair, privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { disk, readIfPresent, replaceFile } from '../../util/disk.js'
import { fileError, FormatError } from '../../util/errors.js'

const MAGIC = 'rootget identity 1\n'

/** The key at `path`, which is made if there is none. Without a path, a key for this run alone. */
export async function loadIdentity(path: string | undefined): Promise<PrivateKey> {
  if (path === undefined) return generateKeyPair('Ed25519')
  const text = (await readIfPresent(path))?.toString('latin1')
  if (text === undefined) return createIdentity(path)
  try {
    if (!text.startsWith(MAGIC)) throw new Error('unknown format')
    return privateKeyFromProtobuf(Buffer.from(text.slice(MAGIC.length), 'base64'))
  } catch (cause) {
    // Replacing it would silently break every link that names this node.
    const message = `${path} is damaged, or from a later rootget: restore it, or remove it to get a new identity`
    throw new FormatError(message, undefined, { cause })
  }
}

async function createIdentity(path: string): Promise<PrivateKey> {
  const key = await generateKeyPair('Ed25519')
  try {
    await disk.makeFolder(dirname(path), 0o700)
    await replaceFile(path, `${MAGIC}${Buffer.from(privateKeyToProtobuf(key)).toString('base64')}\n`, 0o600)
  } catch (error) {
    throw fileError(error, `write ${path}`)
  }
  return key
}
