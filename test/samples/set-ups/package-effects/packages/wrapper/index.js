import 'kit'
