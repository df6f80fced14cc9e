# @package _global_
disposal: budget
