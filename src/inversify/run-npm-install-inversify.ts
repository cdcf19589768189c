import * as inversify from 'inversify'

// The only import of Inversify. If it is not installed, Node fails before any code of ours can run, and
// names this file. So the file's name says what to do.

export const { Container, ContainerModule } = inversify
