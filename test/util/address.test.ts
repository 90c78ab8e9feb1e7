import { expect, test } from 'vitest'
import { isPrivateHost } from '../../src/util/address.js'

// These are only read: nothing connects to them.
const FORMS = {
  plain: (ipv4) => ipv4,
  mapped: (_, hex) => `::ffff:${hex}`,
  compatible: (_, hex) => `::${hex}`,
  translated: (_, hex) => `::ffff:0:${hex}`,
  NAT64: (_, hex) => `[64:ff9b::${hex}]`,
  'NAT64 with dots': (ipv4) => `64:ff9b::${ipv4}`,
  '6to4': (_, hex) => `2002:${hex}::1`,
  "Teredo's server": (_, hex) => `2001:0:${hex}:0:0:f7f7:f7f7`,
  "Teredo's host": (_, hex) =>
    `2001:0:808:808:0:0:${hex.replace(/[\da-f]/g, (digit) => (15 - parseInt(digit, 16)).toString(16))}`,
}

test.each(Object.entries(FORMS))('an IPv4 address is judged as itself: %s', (_, form) => {
  const judge = (ipv4) =>
    isPrivateHost(form(ipv4, Buffer.from(ipv4.split('.')).toString('hex').replace(/.{4}/, '$&:')))
  expect(['8.8.8.8', '93.184.216.34'].filter(judge)).toEqual([])
  const hidden = ['127.0.0.1', '10.1.2.3', '192.168.0.1', '169.254.1.1', '100.64.0.1', '0.0.0.0']
  expect(hidden.filter(judge)).toEqual(hidden)
})

test('other addresses and names', () => {
  const hidden = ['::', '::1', 'fe80::1', 'fd00::1', '64:ff9b:1::808:808', 'localhost', 'a.localhost.']
  expect([...hidden, '2606:4700::1', 'example.org'].filter(isPrivateHost)).toEqual(hidden)
})
