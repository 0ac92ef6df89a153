package datafolder

import (
	"errors"
	"fmt"
	"maps"
)

// recordNode marks the folder of a cluster's node, whose store holds no secret and only locks the folder.
const recordNode = "serve/node"

// CheckAlone refuses a node's folder, in which a server that is alone would make new keys.
func (f *Folder) CheckAlone() error {
	if f.records[recordNode] != nil {
		return fmt.Errorf("%s is the folder of a cluster's node: give --etcd, or choose another folder with --data", f.path)
	}
	return nil
}

// Join makes the folder a node's, with the cluster's authority. establish offers the cluster one, and returns
// the one that it has.
func (f *Folder) Join(establish func(records map[string][]byte) (map[string][]byte, error)) error {
	if f.records[recordNode] == nil && f.used {
		return errors.New(`it has the keys of a single server, which a node does not use: choose another folder with --data
to bring those keys into the cluster, run "mcptt admin restore"`)
	}
	authority, err := newAuthority()
	if err == nil {
		authority, err = establish(authority)
	}
	if err != nil {
		return err
	}
	maps.Copy(f.records, authority)
	return f.Store.Save(map[string][]byte{recordNode: []byte("1")})
}
