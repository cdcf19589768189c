import { EOL } from 'node:os'
import { existsSync } from 'fs'
import { upload } from 'cloud'
import legacy from 'legacy'

export const probe = () => [
  EOL,
  existsSync('/nowhere'),
  upload(),
  legacy.ping(),
  legacy.client.ping(),
  legacy.client.ping.mock?.calls.length,
]
