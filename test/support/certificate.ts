import { generateKeyPairSync, randomBytes, sign, X509Certificate } from 'node:crypto'

function der(tag: number, ...parts: Buffer[]) {
  const body = Buffer.concat(parts)
  return Buffer.concat([Buffer.from(body.length < 128 ? [tag, body.length] : [tag, 0x81, body.length]), body])
}

/** A new key, and the least certificate that it can sign for itself. */
export function selfSigned(commonName = 'test') {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519')
  const algorithm = der(0x30, der(6, Buffer.from('2b6570', 'hex')))
  const part = (oid: string, text: string) =>
    der(0x31, der(0x30, der(6, Buffer.from(oid, 'hex')), der(12, Buffer.from(text))))
  // A store finds a certificate by its name, so each has an organization of its own.
  const name = der(0x30, part('55040a', randomBytes(3).toString('hex')), part('550403', commonName))
  const validity = der(0x30, der(0x17, Buffer.from('200101000000Z')), der(0x17, Buffer.from('491231000000Z')))
  const key = publicKey.export({ type: 'spki', format: 'der' })
  const body = der(0x30, der(2, Buffer.of(1)), algorithm, name, validity, name, key)
  const signed = der(0x30, body, algorithm, der(3, Buffer.of(0), sign(null, body, privateKey)))
  return {
    cert: new X509Certificate(signed).toString(),
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
  }
}
