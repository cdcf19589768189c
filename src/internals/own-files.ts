import { fileURLToPath } from 'node:url'
import { slashed } from '../support/source.js'

/** The folder of this package's code, ending in a slash. The build puts this one folder below it. */
export const OWN_FILES = slashed(fileURLToPath(new URL('..', import.meta.url)))

/** The setup file that the plugin adds, from that folder. */
export const SETUP_FILE = 'vitest/plugin-setup.js'

export const isOwnFile = (path: string): boolean => path.startsWith(OWN_FILES)
