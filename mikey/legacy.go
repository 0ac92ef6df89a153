package mikey

// Early releases had private-use values where IANA has since registered others. Both
// must be read (TS 24.481 7.5).
var (
	legacyRoles      = map[Role]Role{240: RoleResponderUID, 241: RoleInitiatorUID}
	legacyExtensions = map[ExtensionType]ExtensionType{241: ExtensionSAKKEToSelf, 242: ExtensionKeyParameters}
)

func isUIDScheme(scheme uint8) bool {
	return scheme == sakkeSchemeUID || scheme == 240 || scheme == 241
}
