# This wrote the other files here, with R 4 and igraph. Run it in this folder.
library(igraph)
links <- data.frame(
  from = c("Oslo", "Oslo", "New York", "Nice", "Rome", "Bern", "Nice"),
  to = c("New York", "Nice", "Nice", "Rome", "Bern", "Oslo", "Oslo"),
  weight = c(2, 1, 0.5, 3, 1.5, 4, 7)
)
graph <- graph_from_data_frame(links, vertices = c("Oslo", "New York", "Nice", "Rome", "Bern"))
matrix <- as_adjacency_matrix(graph, attr = "weight", sparse = FALSE)
rates <- data.frame(beta = c(28, 36.5, 20, 31), g = c(1, 2, 1, 2))
tables <- list(
  links = links, numbered = as_edgelist(graph, names = FALSE), matrix = matrix, unnamed = unname(matrix),
  rates = rates, column = rates["beta"], vector = rates$beta
)
for (name in names(tables)) {
  table <- tables[[name]]
  write.csv(table, paste0(name, "-csv.txt"))
  write.csv2(table, paste0(name, "-csv2.txt"))
  write.csv(table, paste0(name, "-no-row-names.txt"), row.names = FALSE)
  write.table(table, paste0(name, "-table.txt"))
  write.table(table, paste0(name, "-table-commas.txt"), sep = ",")
  write.table(table, paste0(name, "-table-bare.txt"), sep = "\t", quote = FALSE)
  write.table(table, paste0(name, "-table-decimal-commas.txt"), dec = ",")
  write.table(table, paste0(name, "-table-no-headings.txt"), col.names = FALSE)
}
for (format in c("graphml", "pajek", "dot", "leda")) write_graph(graph, paste0("other-", format, ".txt"), format)
