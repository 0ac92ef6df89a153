package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"

	"github.com/go-mcptt/mcptt/internal/tool/datafolder"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/admin"
	"github.com/go-mcptt/mcptt/server/store"
)

func clusterFlagNames() (names []string) {
	var flags flag.FlagSet
	new(clusterFlags).define(&flags)
	flags.VisitAll(func(f *flag.Flag) { names = append(names, f.Name) })
	return names
}

func onNode(node string) string {
	if node == "" {
		return ""
	}
	return " on node " + node
}

func (a *administering) nodes(ctx context.Context, _ string) error {
	return list(ctx, a, "nodes", []string{"NODE", "ADDRESS", "URL", "GROUPS", "CLIENTS", "STATE"}, func(s *sheet, n server.Node) {
		state := "serving"
		switch {
		case !n.InTouch && n.Self:
			state = "out of touch with etcd"
		case !n.InTouch:
			state = "out of touch"
		case n.Draining:
			state = "draining"
		}
		if n.Self {
			state += " (this one)"
		}
		s.row(n.Name, n.Address, n.BaseURL, fmt.Sprint(n.Groups), fmt.Sprint(n.Clients), state)
	})
}

func (a *administering) drain(ctx context.Context, node string) error {
	nodes, err := fetch[[]server.Node](ctx, a, http.MethodGet, "nodes")
	for _, n := range nodes {
		if n.Self && node == "" {
			node = n.Name
		}
	}
	if err != nil {
		return err
	} else if node == "" {
		return errors.New("this server is no node of a cluster")
	}
	return ask(ctx, a, http.MethodPost, "nodes/"+url.PathEscape(node)+"/drain", func(s *sheet, done admin.Ended) {
		s.line("Node %s has no client or group now, and takes none until it is restarted.", done.ID)
	})
}

func (a *administering) restoreCluster(ctx context.Context, file string) error {
	key, err := readKeyFile(a.keyFile)
	if err := errors.Join(a.clusterFlags.check(), err); err != nil {
		return err
	}
	c, err := a.clusterFlags.open(ctx, slog.New(slog.NewTextHandler(a.err, nil)))
	if err != nil {
		return err
	}
	defer c.backend.Close()
	var done written
	done.Files, done.Replaced, err = datafolder.Cluster{Store: c.store, Key: c.key}.Restore(ctx, file, key, a.data)
	if errors.Is(err, store.ErrKey) {
		return fmt.Errorf("%w; give it with --key-file", err)
	} else if err != nil {
		return err
	}
	done.Files = append([]string{}, done.Files...)
	return a.wrote(done, "The cluster has the backup's records. Start its nodes with the backup's configuration. "+restoreAdvice)
}
